// Package raftnet is hashicorp/raft's network transport over the cluster port,
// with these changes that leases need:
//
//   - a follower hears of a commit at once, not with the next entry;
//   - replication resumes as soon as a follower is back, not after a back-off;
//   - a vote is not lost to a pooled connection that died with its peer;
//   - a heartbeat does not change the term behind the main loop's back;
//   - a request commits nothing past its own last entry;
//   - a snapshot that arrives late does not take the state back;
//   - one that stops halfway does not keep the follower from voting;
//   - the entries that follow a snapshot can be sent twice;
//   - a batch is bounded by its bytes, not by its number of entries;
//   - a follower's copy of an entry does not count until the leader has its own;
//   - a node can abstain from leading, even while its Raft is stuck on the disk.
package raftnet

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/wire"
)

const (
	ioTimeout  = 3 * time.Second
	poolSize   = 3 // heartbeats, entries and commit notices
	retryEvery = 100 * time.Millisecond
)

// Config sets up a Transport.
type Config struct {
	Port *wire.Port
	Self raft.ServerAddress
	// Leads reports whether this node still leads in a term, with id as a member.
	Leads func(term uint64, id raft.ServerID) bool
	// Follows reports whether this node is a follower in a term.
	Follows func(term uint64) bool
	// Applied is the last index that Raft has passed on to the state.
	Applied func() uint64
	// Entry reads the log.
	Entry func(index uint64) (*raft.Log, bool)
	// AwaitStored returns when this node's entries up to an index are on its disk.
	AwaitStored func(ctx context.Context, index uint64) error
	Log         hclog.Logger
}

// Transport is a raft.Transport. Embedding keeps pre-vote and Close visible to Raft.
type Transport struct {
	*raft.NetworkTransport
	stream   *stream
	leads    func(term uint64, id raft.ServerID) bool
	follows  func(term uint64) bool
	applied  func() uint64
	entry    func(index uint64) (*raft.Log, bool)
	stored   func(ctx context.Context, index uint64) error
	incoming chan raft.RPC
	abstains atomic.Bool

	mu        sync.Mutex
	committed uint64
	followers map[raft.ServerID]*follower
}

// New starts a Transport.
func New(c Config) *Transport {
	s := &stream{port: c.Port, self: c.Self}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	inner := raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: s, ServerAddressProvider: s, Logger: c.Log,
		MaxPool: poolSize, Timeout: ioTimeout,
		MaxRPCsInFlight: 1, // no pipeline, which would bypass AppendEntries
	})
	inner.TimeoutScale = 1 << 20 // a snapshot may take ioTimeout per megabyte
	t := &Transport{
		NetworkTransport: inner, stream: s, leads: c.Leads, follows: c.Follows, applied: c.Applied, entry: c.Entry, stored: c.AwaitStored,
		incoming: make(chan raft.RPC), followers: map[raft.ServerID]*follower{},
	}
	go t.receive()
	return t
}

// AppendEntries keeps trying while the follower is wanted. Raft would count
// each failure, and then leave a returning follower without entries for up to 10 s.
func (t *Transport) AppendEntries(id raft.ServerID, to raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	t.fit(id, req)
	send := func() error { return t.NetworkTransport.AppendEntries(id, to, req, resp) }
	err := t.asLeader(send)
	if isHeartbeat := req.PrevLogEntry == 0 && len(req.Entries) == 0; isHeartbeat {
		return err
	}
	for err != nil && t.leads(req.Term, id) {
		select {
		case <-time.After(retryEvery):
			err = send()
		case <-t.stream.ctx.Done():
			return err
		}
	}
	if err != nil || !resp.Success {
		return err
	}
	if err = t.stored(t.stream.ctx, req.PrevLogEntry+uint64(len(req.Entries))); err == nil {
		t.matched(id, req)
	}
	return err
}

// RequestVote implements raft.Transport.
func (t *Transport) RequestVote(id raft.ServerID, to raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	return t.asLeader(func() error { return t.NetworkTransport.RequestVote(id, to, req, resp) })
}

// RequestPreVote implements raft.WithPreVote.
func (t *Transport) RequestPreVote(id raft.ServerID, to raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	return t.asLeader(func() error { return t.NetworkTransport.RequestPreVote(id, to, req, resp) })
}

// asLeader makes a call that wins or keeps the lead. It repeats one that fails
// at once, until the pool must be empty.
func (t *Transport) asLeader(call func() error) (err error) {
	if t.abstains.Load() {
		return errAbstains
	}
	start := time.Now()
	for range poolSize + 1 {
		if err = call(); err == nil || time.Since(start) > retryEvery {
			break
		}
	}
	return err
}
