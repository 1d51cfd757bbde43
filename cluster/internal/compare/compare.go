// Package compare tells whether the replicas are the same, by having each hash
// its whole state at the index of a Mark command. The leader sends one now and
// then. After any, each node compares its own hash with the others', and one
// that is outvoted stops serving for good.
package compare

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/consensus"
	"github.com/keytoll/keytoll/cluster/internal/replica"
	"github.com/keytoll/keytoll/cluster/internal/wake"
	"github.com/keytoll/keytoll/cluster/internal/wire"
	"github.com/keytoll/keytoll/fsm"
)

const (
	timeout = 30 * time.Second
	// mostMarks are kept, so that an operator's check can overlap the leader's.
	mostMarks = 3
)

var callHash = wire.Method[question, fsm.Hash]("hash")

type question struct {
	Index uint64 `cbor:"1,keyasint"`
}

// mark is the state as a Mark command found it.
type mark struct {
	index uint64
	hash  func() (fsm.Hash, error)
}

// Committer puts a command in the log.
type Committer interface {
	Commit(ctx context.Context, c *fsm.Command, timeout time.Duration) (uint64, *fsm.Result, error)
}

// Config sets up Replicas.
type Config struct {
	ID string
	// Every is the time from one Mark to the next. 0 leaves them to the operator.
	Every time.Duration

	Replica   *replica.Replica
	Committer Committer
	Members   func() consensus.Members
	IsLeader  func() bool
	// Outvoted is told when this node's state differs from the majority's.
	Outvoted func()
	Calls    *wire.Switchboard
	Log      *slog.Logger
}

// Replicas compares this node's replica with the others.
type Replicas struct {
	config Config
	marked chan struct{}
	differ atomic.Bool

	mu    sync.Mutex
	marks []*mark // oldest first
}

// New starts to answer other nodes.
func New(c Config) *Replicas {
	r := &Replicas{config: c, marked: make(chan struct{}, 1)}
	callHash.Handle(c.Calls, r.answer)
	return r
}

// Differ reports whether any two hashes differed at the last comparison.
func (r *Replicas) Differ() bool { return r.differ.Load() }

// Observe keeps the state as a Mark command found it.
func (r *Replicas) Observe(change replica.Change) {
	if !change.Command.Mark {
		return
	}
	snapshot := change.State.Capture()
	m := &mark{snapshot.Index(), sync.OnceValues(func() (fsm.Hash, error) { return snapshot.Write(io.Discard) })}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.marks = append(slices.Delete(r.marks, 0, max(len(r.marks)+1-mostMarks, 0)), m)
	time.AfterFunc(timeout, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.marks = slices.DeleteFunc(r.marks, func(kept *mark) bool { return kept == m })
	})
	wake.Poke(r.marked)
}

// latest returns the last mark at or before an index, or nil.
func (r *Replicas) latest(index uint64) *mark {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, m := range slices.Backward(r.marks) {
		if m.index <= index {
			return m
		}
	}
	return nil
}

// Run sends Marks while this node leads, and judges this node after each, until ctx ends.
func (r *Replicas) Run(ctx context.Context) {
	for {
		var due <-chan time.Time
		if r.config.Every > 0 {
			due = time.After(r.config.Every)
		}
		select {
		case <-due:
			if r.config.IsLeader() {
				_, _, _ = r.config.Committer.Commit(ctx, &fsm.Command{Mark: true}, timeout) // there is always a next time
			}
		case <-r.marked:
			if m := r.latest(^uint64(0)); m != nil {
				r.judge(ctx, m.index)
			}
		case <-ctx.Done():
			return
		}
	}
}

// judge counts members that do not answer as neither for nor against.
func (r *Replicas) judge(ctx context.Context, index uint64) {
	answers := r.Hashes(ctx, index)
	var own *Answer
	votes := map[fsm.Hash]int{}
	for i, a := range answers {
		if a.Err == nil {
			if votes[a.Hash]++; a.ID == r.config.ID {
				own = &answers[i]
			}
		}
	}
	if r.differ.Store(len(votes) > 1); len(votes) > 1 {
		r.config.Log.Error("the members' states differ; `keytoll members check` shows whose", "index", index)
	}
	for hash, count := range votes {
		if own != nil && hash != own.Hash && count > len(answers)/2 {
			r.config.Outvoted()
		}
	}
}

func (r *Replicas) answer(ctx context.Context, q *question) (fsm.Hash, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if err := r.config.Replica.Await(ctx, q.Index); err != nil {
		return fsm.Hash{}, err
	}
	if m := r.latest(q.Index); m != nil && m.index == q.Index {
		return m.hash()
	}
	return fsm.Hash{}, errors.New("it has moved past that point; check again")
}

// Answer is one member's hash, or why it gave none.
type Answer struct {
	consensus.Member
	Hash fsm.Hash
	Err  error
}

// Hashes asks each member for its hash at the index of a Mark command.
func (r *Replicas) Hashes(ctx context.Context, index uint64) []Answer {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	members := r.config.Members()
	answers := make([]Answer, len(members))
	var wg sync.WaitGroup
	for i, m := range members {
		wg.Go(func() {
			a, q := &answers[i], &question{Index: index}
			if a.Member = m; m.ID == r.config.ID {
				a.Hash, a.Err = r.answer(ctx, q)
			} else {
				a.Hash, a.Err = callHash.Call(ctx, r.config.Calls, m.ID, q)
			}
		})
	}
	wg.Wait()
	return answers
}
