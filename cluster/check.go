package cluster

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/wire"
	"github.com/keytoll/keytoll/fsm"
)

const checkTimeout = 30 * time.Second

var callHash = wire.Method[hashQuestion, fsm.Hash]("hash")

type hashQuestion struct {
	Index uint64 `cbor:"1,keyasint"`
}

// mark is the state as the latest Mark command found it.
type mark struct {
	index uint64
	hash  func() (fsm.Hash, error)
}

// noteMark keeps the state as it is, to be hashed if somebody asks.
func (n *Node) noteMark(state *fsm.State) {
	snapshot := state.Capture()
	m := &mark{snapshot.Index(), sync.OnceValues(func() (fsm.Hash, error) { return snapshot.Write(io.Discard) })}
	n.mark.Store(m)
	time.AfterFunc(checkTimeout, func() { n.mark.CompareAndSwap(m, nil) })
}

func (n *Node) answerHash(ctx context.Context, q *hashQuestion) (fsm.Hash, error) {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	if err := n.replica.await(ctx, q.Index); err != nil {
		return fsm.Hash{}, err
	}
	if m := n.mark.Load(); m != nil && m.index == q.Index {
		return m.hash()
	}
	return fsm.Hash{}, errors.New("it has moved past that point; check again")
}

// StateHash is one member's answer to Check.
type StateHash struct {
	Name string
	Hash fsm.Hash
	Err  error
}

// Check has every member hash its whole state at one log index, which it returns.
func (n *Node) Check(ctx context.Context, by fsm.Actor) (uint64, []StateHash, error) {
	index, result, err := n.apply(ctx, &fsm.Command{Actor: by, Mark: true}, commitTimeout)
	if err != nil {
		return 0, nil, err
	}
	if result.Fault != nil {
		return 0, nil, result.Fault
	}
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	members := n.presentMembers()
	hashes := make([]StateHash, len(members))
	var wg sync.WaitGroup
	for i, m := range members {
		wg.Go(func() {
			h, q := &hashes[i], &hashQuestion{Index: index}
			if h.Name = m.name(); m.id == n.id {
				h.Hash, h.Err = n.answerHash(ctx, q)
			} else {
				h.Hash, h.Err = callHash.Call(ctx, n.calls, m.id, q)
			}
		})
	}
	wg.Wait()
	return index, hashes, nil
}
