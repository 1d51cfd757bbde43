package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/fsm"
)

var errHalted = errors.New("this node has stopped applying the log")

// replica feeds Raft's log to the state.
type replica struct {
	state atomic.Pointer[fsm.State]
	// applied counts what the state shows. Raft's own index counts what is queued.
	applied  atomic.Uint64
	progress beacon

	// observe is told of each command, or with nil of a snapshot, before
	// anyone who waits for its index is woken.
	observe func(*fsm.Command, *fsm.Result)
	// announce is told of each entry before it is applied.
	announce func(index uint64)
	fail     func(error)
	halted   atomic.Bool

	mu      sync.Mutex
	results map[fsm.CommandID]*fsm.Result // for this node's writes in flight

	bytes         atomic.Uint64
	sinceSnapshot struct{ entries, bytes atomic.Int64 }
}

func newReplica(observe func(*fsm.Command, *fsm.Result), fail func(error)) *replica {
	r := &replica{observe: observe, announce: func(uint64) {}, fail: fail, results: map[fsm.CommandID]*fsm.Result{}}
	r.state.Store(fsm.New())
	return r
}

// halt stops the replica for good. Going on without an entry could leave a
// revoked key valid.
func (r *replica) halt(err error) error {
	r.halted.Store(true)
	r.fail(err)
	return errHalted
}

// Apply implements raft.FSM.
func (r *replica) Apply(entry *raft.Log) any {
	if r.halted.Load() {
		return errHalted
	}
	r.announce(entry.Index)
	c, err := fsm.Decode(entry.Data)
	var result fsm.Result
	if err == nil {
		result = r.state.Load().Apply(entry.Index, c)
		err = result.Err
	}
	if err != nil {
		return r.halt(fmt.Errorf("cannot apply log entry %d: %w", entry.Index, err))
	}
	if result.Successor != nil {
		r.state.Store(result.Successor)
	}
	if c.Settle == nil {
		r.deliver(c.ID, &result)
	}
	r.bytes.Add(uint64(len(entry.Data)))
	r.sinceSnapshot.entries.Add(1)
	r.sinceSnapshot.bytes.Add(int64(len(entry.Data)))
	r.advance(entry.Index, c, &result)
	return &result
}

func (r *replica) advance(index uint64, c *fsm.Command, result *fsm.Result) {
	r.observe(c, result)
	r.applied.Store(index)
	r.progress.fire()
}

// Snapshot implements raft.FSM.
func (r *replica) Snapshot() (raft.FSMSnapshot, error) {
	if r.halted.Load() {
		return nil, errHalted
	}
	return snapshot{r.state.Load().Capture()}, nil
}

// Restore implements raft.FSM. Readers keep the old state until the new one is whole.
func (r *replica) Restore(from io.ReadCloser) error {
	state, err := fsm.Read(from)
	if errors.Is(err, fsm.ErrTooNew) {
		return r.halt(err)
	}
	if err != nil {
		return err
	}
	r.state.Store(state)
	r.sinceSnapshot.entries.Store(0)
	r.sinceSnapshot.bytes.Store(0)
	r.advance(state.Stats().Index, nil, nil)
	return nil
}

type snapshot struct{ *fsm.Snapshot }

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	if _, err := s.Write(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (snapshot) Release() {}

// await returns once the state shows an index.
func (r *replica) await(ctx context.Context, index uint64) error {
	for r.applied.Load() < index {
		next := r.progress.next()
		if r.applied.Load() >= index {
			break
		}
		select {
		case <-next:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// expect keeps a command's result for collect.
func (r *replica) expect(id fsm.CommandID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.results[id] = nil
}

func (r *replica) deliver(id fsm.CommandID, result *fsm.Result) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if earlier, expected := r.results[id]; expected && earlier == nil {
		r.results[id] = result
	}
}

// collect ends an expect. It returns nil if the command has not been applied.
func (r *replica) collect(id fsm.CommandID) *fsm.Result {
	r.mu.Lock()
	result := r.results[id]
	delete(r.results, id)
	r.mu.Unlock()
	if result == nil { // it may have come inside a snapshot
		if kept, ok := r.state.Load().Outcome(id); ok {
			return &kept
		}
	}
	return result
}
