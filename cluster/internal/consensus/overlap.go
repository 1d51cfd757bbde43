package consensus

import (
	"context"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/hashicorp/raft"
)

// overlap lets a leader write its entries while the followers write theirs, so that a
// commit waits for one sync and not for two in a row.
//
// Raft counts the leader's copy as soon as StoreLogs returns. With another voter, that alone commits
// nothing, and the transport keeps each follower's answer from Raft until the leader's copy is on
// disk. Every other write waits for this one, so a node that has voted or followed since has it on disk too.
type overlap struct {
	*store
	// leadsOthers reports whether this node leads, and a commit needs a follower.
	leadsOthers func() bool
	last        atomic.Pointer[overlapped]
}

// overlapped is a write that may still be running.
type overlapped struct {
	first uint64
	done  chan struct{}
	err   error
}

// awaitStored returns when the entries up to an index are on disk.
func (o *overlap) awaitStored(ctx context.Context, index uint64) error {
	w := o.last.Load()
	if w == nil || index < w.first {
		return nil
	}
	select {
	case <-w.done:
		return w.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// finish returns when no write is running. The store has stopped the node if one failed.
func (o *overlap) finish() error {
	if w := o.last.Load(); w != nil {
		<-w.done
		return w.err
	}
	return nil
}

func (o *overlap) StoreLog(entry *raft.Log) error { return o.StoreLogs([]*raft.Log{entry}) }

func (o *overlap) StoreLogs(entries []*raft.Log) error {
	if err := o.finish(); err != nil {
		return err
	}
	// A change of the members may leave this node as the only voter.
	if len(entries) == 0 || slices.ContainsFunc(entries, func(e *raft.Log) bool { return e.Type != raft.LogCommand }) || !o.leadsOthers() {
		return o.store.StoreLogs(entries)
	}
	w := &overlapped{first: entries[0].Index, done: make(chan struct{})}
	o.last.Store(w)
	go func() {
		defer close(w.done)
		w.err = o.store.StoreLogs(entries)
	}()
	return nil
}

func (o *overlap) GetLog(index uint64, into *raft.Log) error {
	if err := o.awaitStored(context.Background(), index); err != nil {
		return err
	}
	return o.store.GetLog(index, into)
}

func (o *overlap) DeleteRange(first, last uint64) error {
	if err := o.awaitStored(context.Background(), last); err != nil {
		return err
	}
	return o.store.DeleteRange(first, last)
}

func (o *overlap) Set(key, value []byte) error {
	if err := o.finish(); err != nil {
		return err
	}
	return o.store.Set(key, value)
}

// SetUint64 ends Raft's goroutine on an error, as the store's does.
func (o *overlap) SetUint64(key []byte, value uint64) error {
	if o.finish() != nil {
		runtime.Goexit()
	}
	return o.store.SetUint64(key, value)
}
