// Package consensus is a node's Raft: it gets commands committed through
// whichever node leads, changes the members, and keeps the log short. No
// other component knows Raft.
package consensus

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/clock"
	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/cluster/internal/logs"
	"github.com/keytoll/keytoll/cluster/internal/raftnet"
	"github.com/keytoll/keytoll/cluster/internal/replica"
	"github.com/keytoll/keytoll/cluster/internal/wake"
	"github.com/keytoll/keytoll/cluster/internal/wire"
)

// Config sets up a Raft.
type Config struct {
	ID, Address string
	// Lease is what an election must fit into.
	Lease time.Duration
	// SnapshotEntries is the most log entries between snapshots.
	SnapshotEntries uint64

	Disk    datadir.Disk
	Replica *replica.Replica
	Port    *wire.Port
	Calls   *wire.Switchboard
	Clock   clock.Clock
	Log     *slog.Logger
	// Fail is told when the disk can no longer be trusted.
	Fail func(error)
}

// Raft is this node's part in the consensus.
type Raft struct {
	config       Config
	raft         atomic.Pointer[raft.Raft] // nil until Start has loaded the log
	transport    *raftnet.Transport
	store        *overlap
	cache        *raft.LogCache
	firstCommand firstCommand
	// committing counts the commands on their way in, and handingOver keeps more out.
	committing, handingOver atomic.Int64
	newLeader               wake.Beacon
	tuning                  sync.Mutex

	sinceSnapshot                                   struct{ entries, bytes atomic.Int64 }
	elections, logBytes, snapshots, failedSnapshots atomic.Uint64
}

// New returns a Raft that does nothing until Start.
func New(c Config) *Raft {
	r := &Raft{config: c}
	r.store = &overlap{store: &store{Log: c.Disk.Log, fail: c.Fail}, leadsOthers: r.leadsOthers}
	callPropose.Handle(c.Calls, r.commit)
	return r
}

// An election takes up to three of these, and must fit well inside a lease.
func electionTimeout(lease time.Duration) time.Duration {
	return min(max(lease/10, 200*time.Millisecond), 500*time.Millisecond)
}

func raftConfig(id string, lease time.Duration, log hclog.Logger) *raft.Config {
	c := raft.DefaultConfig()
	c.LocalID, c.Logger = raft.ServerID(id), log
	timeout := electionTimeout(lease)
	c.HeartbeatTimeout, c.ElectionTimeout, c.LeaderLeaseTimeout = timeout, timeout, timeout
	c.CommitTimeout = 2 * timeout // only a fallback: the transport announces commits
	c.BatchApplyCh, c.MaxAppendEntries = true, raftnet.RaftBatch
	c.ShutdownOnRemove, c.NoLegacyTelemetry = false, true
	c.SnapshotThreshold = 1 << 62 // Run decides
	return c
}

// Start loads the last snapshot into the replica, and starts to take part.
func (r *Raft) Start() (err error) {
	c, log := &r.config, logs.ForRaft(r.config.Log)
	const cachedEntries = 48
	if r.cache, err = raft.NewLogCache(cachedEntries, r.store); err != nil {
		return err
	}
	r.transport = raftnet.New(raftnet.Config{
		Port: c.Port, Self: serverAddress(c.ID, c.Address), Leads: r.leads, Follows: r.follows, Applied: r.queued, Entry: r.entry,
		AwaitStored: r.store.awaitStored, Log: log,
	})
	var running *raft.Raft
	var loading sync.WaitGroup
	loading.Go(func() { // the store may end this goroutine
		err = errors.New("the disk failed")
		running, err = raft.NewRaft(raftConfig(c.ID, c.Lease, log), feed{c.Replica, r}, r.cache, r.store, snapshots{c.Disk.Snapshots, c.Fail}, r.transport)
	})
	if loading.Wait(); err != nil {
		_ = r.transport.Close()
		return fmt.Errorf("cannot load the data in %s; if other nodes are healthy, empty it and start again: %w", c.Disk.Path, err)
	}
	running.RegisterObserver(raft.NewObserver(nil, false, func(o *raft.Observation) bool {
		if change, ok := o.Data.(raft.LeaderObservation); ok {
			r.noteLeader(string(change.LeaderID))
		}
		return false
	}))
	r.raft.Store(running)
	return nil
}

// Close stops Raft, if it was started.
func (r *Raft) Close() error {
	running := r.raft.Load()
	if running == nil {
		return nil
	}
	done := running.Shutdown()
	_ = r.transport.Close() // or Raft would wait for its calls to a paused peer
	err := done.Error()
	_ = r.store.finish() // its failure has been reported
	return err
}

// feed announces and counts what Raft gives the replica.
type feed struct {
	*replica.Replica
	r *Raft
}

func (f feed) Apply(entry *raft.Log) any {
	f.r.transport.Committed(entry.Index)
	f.r.logBytes.Add(uint64(len(entry.Data)))
	f.r.sinceSnapshot.entries.Add(1)
	f.r.sinceSnapshot.bytes.Add(int64(len(entry.Data)))
	return f.Replica.Apply(entry)
}

func (f feed) Restore(from io.ReadCloser) error {
	err := f.Replica.Restore(from)
	if err == nil {
		f.r.sinceSnapshot.entries.Store(0)
		f.r.sinceSnapshot.bytes.Store(0)
	}
	return err
}

// Leader returns the leader's id, or "" if none is known.
func (r *Raft) Leader() string {
	running := r.raft.Load()
	if running == nil {
		return ""
	}
	_, id := running.LeaderWithID()
	if string(id) == r.config.ID && r.transport.Abstains() {
		return ""
	}
	return string(id)
}

// IsLeader reports whether this node takes itself for the leader.
func (r *Raft) IsLeader() bool {
	running := r.raft.Load()
	return running != nil && running.State() == raft.Leader && !r.transport.Abstains()
}

// Pace is how fast the log is being written.
func (r *Raft) Pace() Pace { return r.store.pace() }

func (r *Raft) entry(index uint64) (*raft.Log, bool) {
	running, e := r.raft.Load(), new(raft.Log)
	return e, running != nil && index <= running.LastIndex() && r.cache.GetLog(index, e) == nil
}

func (r *Raft) leads(term uint64, id raft.ServerID) bool {
	_, isMember := r.Members().Find(string(id))
	return isMember && r.IsLeader() && r.raft.Load().CurrentTerm() == term
}

func (r *Raft) leadsOthers() bool {
	return r.IsLeader() && len(r.otherVoters()) > 0
}

func (r *Raft) otherVoters() Members {
	return r.Members().Where(func(m Member) bool { return m.Voter && m.ID != r.config.ID })
}

func (r *Raft) follows(term uint64) bool {
	running := r.raft.Load()
	return running != nil && running.State() == raft.Follower && running.CurrentTerm() == term
}

// queued is the last index that Raft has passed on to the replica.
func (r *Raft) queued() uint64 {
	if running := r.raft.Load(); running != nil {
		return running.AppliedIndex()
	}
	return 0
}

func (r *Raft) noteLeader(id string) {
	if id != "" {
		r.config.Log.Info("the cluster has a leader", "leader", datadir.NameOf(id))
		r.elections.Add(1)
	}
	// A leader sends up to ten heartbeats in its own timeout, and they are most
	// of what an idle cluster does. Half as many are enough.
	timeout := electionTimeout(r.config.Lease)
	if id == r.config.ID {
		timeout *= 2
	}
	_ = r.tune(func(c *raft.ReloadableConfig) { c.HeartbeatTimeout, c.ElectionTimeout = timeout, timeout }) // either is valid
	r.newLeader.Fire()
}

// tune changes settings of the running Raft.
func (r *Raft) tune(change func(*raft.ReloadableConfig)) error {
	r.tuning.Lock()
	defer r.tuning.Unlock()
	running := r.raft.Load()
	if running == nil {
		return raft.ErrRaftShutdown
	}
	settings := running.ReloadableConfig()
	change(&settings)
	return running.ReloadConfig(settings)
}

// finish waits for a Raft operation, which on its own may block for ever.
func finish(ctx context.Context, f raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- f.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Stats is where the log stands. The counts are since the node started.
type Stats struct {
	Term, LastIndex                                 uint64
	Elections, LogBytes, Snapshots, FailedSnapshots uint64
}

// Stats may be called after Start.
func (r *Raft) Stats() Stats {
	running := r.raft.Load()
	return Stats{
		Term: running.CurrentTerm(), LastIndex: running.LastIndex(),
		Elections: r.elections.Load(), LogBytes: r.logBytes.Load(), Snapshots: r.snapshots.Load(), FailedSnapshots: r.failedSnapshots.Load(),
	}
}
