package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/wire"
	"github.com/keytoll/keytoll/fsm"
)

const (
	commitTimeout = 8 * time.Second
	maxWrites     = 4096 // in flight on one node
)

// Write applies a command, and returns once no node can decide from the state
// before it. A command that the state refuses waits just the same, and comes
// back as an *fsm.Fault. Any other error is Unavailable or ErrOutcomeUnknown.
func (n *Node) Write(ctx context.Context, c *fsm.Command) (*fsm.Result, error) {
	return n.write(ctx, c, commitTimeout)
}

func (n *Node) write(ctx context.Context, c *fsm.Command, timeout time.Duration) (*fsm.Result, error) {
	if n.writes.Add(1) > maxWrites {
		n.writes.Add(-1)
		return nil, errBusy
	}
	defer n.writes.Add(-1)

	index, result, err := n.apply(ctx, c, timeout)
	if err != nil {
		return nil, err
	}
	if n.awaitLeases(ctx, index) != nil {
		return nil, ErrOutcomeUnknown
	}
	if result.Fault != nil {
		return nil, result.Fault
	}
	return result, nil
}

// apply commits a command and waits until this node has applied it.
func (n *Node) apply(ctx context.Context, c *fsm.Command, timeout time.Duration) (uint64, *fsm.Result, error) {
	// The lease vouches for the clock that stamps the command.
	view, err := n.AwaitView(ctx)
	if err != nil {
		return 0, nil, err
	}
	c.AtMs = view.Now.UnixMs
	_, _ = rand.Read(c.ID[:])
	data, err := fsm.Encode(c)
	if err != nil {
		return 0, nil, Unavailable(err.Error())
	}

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	n.replica.expect(c.ID)
	committed, err := n.propose(ctx, &proposal{Command: data})
	if err == nil && n.replica.await(ctx, committed.Index) != nil {
		err = ErrOutcomeUnknown
	}
	result := n.replica.collect(c.ID)
	if err == nil && result == nil {
		err = ErrOutcomeUnknown
	}
	return committed.Index, result, err
}

var callConfirm = wire.Method[confirmation, bool]("confirm")

// confirmation asks a boot to answer once it has applied an index.
type confirmation struct {
	Boot  uint64 `cbor:"1,keyasint"`
	Index uint64 `cbor:"2,keyasint"`
}

// awaitLeases waits until every boot has applied an index that this node has,
// or has run out of the last lease that it took before it. A lease taken later
// needs no wait: its holder applied its own Settle, and so the index too.
func (n *Node) awaitLeases(ctx context.Context, index uint64) error {
	var wg sync.WaitGroup
	for _, l := range n.leases.running(n.clock.now()) {
		if !n.settler.owns(l.boot) {
			wg.Go(func() { n.awaitLease(ctx, l, index) })
		}
	}
	wg.Wait()
	return ctx.Err()
}

func (n *Node) awaitLease(ctx context.Context, l watchedLease, index uint64) {
	ctx, cancel := context.WithTimeout(ctx, l.ends-n.clock.now().Mono)
	defer cancel()
	for {
		applied, err := callConfirm.Call(ctx, n.calls, l.node, &confirmation{Boot: l.boot, Index: index})
		if err == nil && applied || !n.leases.has(l.boot) || !sleep(ctx, 50*time.Millisecond) {
			return
		}
	}
}

func (n *Node) confirm(ctx context.Context, q *confirmation) (bool, error) {
	if !n.settler.owns(q.Boot) {
		// This node's earlier process is probably dead, but a cloned disk would look the same.
		return false, errors.New("that boot is not this process's")
	}
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	return n.replica.await(ctx, q.Index) == nil, nil
}
