// Package compare tells whether the replicas are the same, by having each hash
// its whole state at one log index.
package compare

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/replica"
	"github.com/keytoll/keytoll/cluster/internal/wire"
	"github.com/keytoll/keytoll/fsm"
)

const timeout = 30 * time.Second

var callHash = wire.Method[question, fsm.Hash]("hash")

type question struct {
	Index uint64 `cbor:"1,keyasint"`
}

// mark is the state as the latest Mark command found it.
type mark struct {
	index uint64
	hash  func() (fsm.Hash, error)
}

// Replicas compares this node's replica with the others.
type Replicas struct {
	id      string
	replica *replica.Replica
	calls   *wire.Switchboard
	mark    atomic.Pointer[mark]
}

// New starts to answer other nodes.
func New(id string, r *replica.Replica, calls *wire.Switchboard) *Replicas {
	c := &Replicas{id: id, replica: r, calls: calls}
	callHash.Handle(calls, c.answer)
	return c
}

// Observe keeps the state as a Mark command found it, to be hashed if somebody asks.
func (c *Replicas) Observe(change replica.Change) {
	if !change.Command.Mark {
		return
	}
	snapshot := change.State.Capture()
	m := &mark{snapshot.Index(), sync.OnceValues(func() (fsm.Hash, error) { return snapshot.Write(io.Discard) })}
	c.mark.Store(m)
	time.AfterFunc(timeout, func() { c.mark.CompareAndSwap(m, nil) })
}

func (c *Replicas) answer(ctx context.Context, q *question) (fsm.Hash, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if err := c.replica.Await(ctx, q.Index); err != nil {
		return fsm.Hash{}, err
	}
	if m := c.mark.Load(); m != nil && m.index == q.Index {
		return m.hash()
	}
	return fsm.Hash{}, errors.New("it has moved past that point; check again")
}

// Answer is one node's hash, or why it gave none.
type Answer struct {
	Hash fsm.Hash
	Err  error
}

// Hashes asks each node for its hash at the index of a Mark command.
func (c *Replicas) Hashes(ctx context.Context, index uint64, ids []string) []Answer {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	answers := make([]Answer, len(ids))
	var wg sync.WaitGroup
	for i, id := range ids {
		wg.Go(func() {
			if a, q := &answers[i], (&question{Index: index}); id == c.id {
				a.Hash, a.Err = c.answer(ctx, q)
			} else {
				a.Hash, a.Err = callHash.Call(ctx, c.calls, id, q)
			}
		})
	}
	wg.Wait()
	return answers
}
