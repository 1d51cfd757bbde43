package cluster

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/keytoll/keytoll/fsm"
)

type counters struct {
	settles, waits, rateCalls, elections, snapshots, failedSnapshots atomic.Uint64
}

// Stats is a node's health. The counts are since it started.
type Stats struct {
	fsm.Stats
	Name, Cluster, Version string

	LeaseLeft time.Duration
	ClockOK   bool

	Leader, HasLeader bool
	Term, LastIndex   uint64
	Members, Voters   int
	VotersUp          int
	GossipMembers     int
	GossipHealth      int // 0 is best

	Settles         uint64
	Waits           uint64 // requests that waited for a quota's ledger
	RateCalls       uint64 // calls to a rate limit's home on another node
	RateLedgers     int64
	Elections       uint64
	Snapshots       uint64
	FailedSnapshots uint64
	LogBytes        uint64 // of the commands applied
}

// Stats reads the node's health without asking any other.
func (n *Node) Stats() Stats {
	r, members, c := n.raft.Load(), n.members(), &n.counters
	_, clockIsWrong := errors.AsType[Unavailable](n.checkClock(n.clock.now()))
	return Stats{
		Stats: n.replica.state.Load().Stats(),
		Name:  n.config.Name, Cluster: n.dir.Identity().Cluster, Version: n.config.Version,
		LeaseLeft: n.leaseLeft(), ClockOK: !clockIsWrong,
		Leader: n.isLeader(), HasLeader: n.leader() != "", Term: r.CurrentTerm(), LastIndex: r.LastIndex(),
		Members:       len(members),
		Voters:        countVoters(members, func(member) bool { return true }),
		VotersUp:      countVoters(members, func(m member) bool { return !n.peers.isDown(m.id) }),
		GossipMembers: len(n.gossip.Members()), GossipHealth: n.gossip.Health(),
		Settles: c.settles.Load(), Waits: c.waits.Load(), RateCalls: c.rateCalls.Load(), RateLedgers: n.rates.book.Len(),
		Elections: c.elections.Load(), Snapshots: c.snapshots.Load(), FailedSnapshots: c.failedSnapshots.Load(),
		LogBytes: n.replica.bytes.Load(),
	}
}
