package cluster

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/cluster/internal/raftnet"
)

// consensus is the node's Raft. Peers can call before it exists.
type consensus struct {
	raft      atomic.Pointer[raft.Raft]
	transport *raftnet.Transport
	newLeader beacon
	tuning    sync.Mutex
}

// member is a node in Raft's configuration.
type member struct {
	id      string
	address string // as last recorded; dialing prefers the address book
	voter   bool
}

func (m member) name() string { return datadir.NameOf(m.id) }

// serverAddress is unique to a node, as Raft requires, even when a new node
// takes a dead one's place.
func serverAddress(id, address string) raft.ServerAddress {
	return raft.ServerAddress(id + "@" + address)
}

func (c *consensus) members() []member {
	r := c.raft.Load()
	if r == nil {
		return nil
	}
	servers := r.GetConfiguration().Configuration().Servers
	members := make([]member, len(servers))
	for i, s := range servers {
		_, address, _ := strings.Cut(string(s.Address), "@")
		members[i] = member{id: string(s.ID), address: address, voter: s.Suffrage == raft.Voter}
	}
	return members
}

func (c *consensus) member(id string) (member, bool) {
	for _, m := range c.members() {
		if m.id == id {
			return m, true
		}
	}
	return member{}, false
}

// leader returns the leader's id, or "" if none is known.
func (c *consensus) leader() string {
	r := c.raft.Load()
	if r == nil {
		return ""
	}
	_, id := r.LeaderWithID()
	return string(id)
}

func (c *consensus) isLeader() bool {
	r := c.raft.Load()
	return r != nil && r.State() == raft.Leader
}

func (c *consensus) leads(term uint64, id raft.ServerID) bool {
	_, isMember := c.member(string(id))
	return isMember && c.isLeader() && c.raft.Load().CurrentTerm() == term
}

// queued is the last index that Raft has passed on to the replica.
func (c *consensus) queued() uint64 {
	if r := c.raft.Load(); r != nil {
		return r.AppliedIndex()
	}
	return 0
}

// tune changes settings of the running Raft.
func (c *consensus) tune(change func(*raft.ReloadableConfig)) error {
	c.tuning.Lock()
	defer c.tuning.Unlock()
	r := c.raft.Load()
	if r == nil {
		return raft.ErrRaftShutdown
	}
	settings := r.ReloadableConfig()
	change(&settings)
	return r.ReloadConfig(settings)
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
	c.BatchApplyCh, c.MaxAppendEntries = true, 32
	c.ShutdownOnRemove, c.NoLegacyTelemetry = false, true
	c.SnapshotThreshold = 1 << 62 // the compactor decides
	return c
}

func (n *Node) startRaft(log hclog.Logger) error {
	n.transport = raftnet.New(raftnet.Config{
		Port: n.port, Self: serverAddress(n.id, n.address), Resolve: n.addressOf, Leads: n.leads, Applied: n.queued, Log: log,
	})
	n.replica.announce = n.transport.Committed
	const cachedEntries = 48
	store, err := raft.NewLogCache(cachedEntries, strictLog{n.dir.Log, n.fail})
	if err != nil {
		return err
	}
	r, err := raft.NewRaft(raftConfig(n.id, n.config.Lease, log), n.replica, store, n.dir.Log, n.dir.Snapshots, n.transport)
	if err != nil {
		_ = n.transport.Close()
		if cause := n.Err(); cause != nil {
			return cause
		}
		return fmt.Errorf("cannot load the data in %s; if other nodes are healthy, empty it and start again: %w", n.config.DataDir, err)
	}
	r.RegisterObserver(raft.NewObserver(nil, false, func(o *raft.Observation) bool {
		if change, ok := o.Data.(raft.LeaderObservation); ok {
			n.noteLeader(string(change.LeaderID))
		}
		return false
	}))
	n.raft.Store(r)
	return nil
}

func (n *Node) noteLeader(id string) {
	if id != "" {
		n.log.Info("the cluster has a leader", "leader", datadir.NameOf(id))
		n.counters.elections.Add(1)
	}
	// A leader sends up to ten heartbeats in its own timeout, and they are most
	// of what an idle cluster does. Half as many are enough.
	timeout := electionTimeout(n.config.Lease)
	if id == n.id {
		timeout *= 2
	}
	_ = n.tune(func(c *raft.ReloadableConfig) { c.HeartbeatTimeout, c.ElectionTimeout = timeout, timeout }) // either is valid
	n.newLeader.fire()
}

// strictLog stops the node when its log cannot be written. After a failed
// sync, nothing is known about what the disk holds.
type strictLog struct {
	raft.LogStore
	fail func(error)
}

func (s strictLog) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

func (s strictLog) StoreLogs(entries []*raft.Log) error {
	err := s.LogStore.StoreLogs(entries)
	if err != nil {
		s.fail(fmt.Errorf("cannot write the log; free some space or replace the disk, then start this node again: %w", err))
	}
	return err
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

// handOver passes leadership to a voter that is serving, if this node has it.
func (n *Node) handOver(ctx context.Context) error {
	if !n.isLeader() {
		return nil
	}
	err := errors.New("no other voter is serving")
	for _, m := range n.members() {
		if !m.voter || m.id == n.id {
			continue
		}
		if status, pingErr := n.ping(ctx, m.id); pingErr == nil && status.Reason == "" {
			err = finish(ctx, n.raft.Load().LeadershipTransferToServer(raft.ServerID(m.id), serverAddress(m.id, m.address)))
			if err == nil || !n.isLeader() {
				return nil
			}
		}
	}
	return err
}
