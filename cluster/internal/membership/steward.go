package membership

import (
	"context"
	"slices"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/clock"
	"github.com/keytoll/keytoll/cluster/internal/consensus"
	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/cluster/internal/gossip"
	"github.com/keytoll/keytoll/cluster/internal/lifecycle"
	"github.com/keytoll/keytoll/cluster/internal/logs"
	"github.com/keytoll/keytoll/fsm"
)

const stewardEvery = 500 * time.Millisecond

// Committer puts a command in the log, and waits until this node has applied it.
type Committer interface {
	Commit(ctx context.Context, c *fsm.Command, timeout time.Duration) (uint64, *fsm.Result, error)
}

// Steward makes Raft's membership follow gossip, while its node leads. It never
// removes a member just for being dead: only an operator, or a new node of the
// same name, does that.
type Steward struct {
	// ReplaceVoterAfter is how long a voter may be dead before a spare gets its vote. 0 is for ever.
	ReplaceVoterAfter time.Duration

	self       Self
	peers      *Peers
	succession *Succession
	gossip     interface{ Members() []gossip.Member }
	addressOf  func(id string) string
	committer  Committer
	throttle   logs.Throttle
}

// NewSteward returns a Steward that does nothing until Run.
func NewSteward(self Self, finder *Finder, peers *Peers, succession *Succession, committer Committer) *Steward {
	return &Steward{self: self, peers: peers, succession: succession, gossip: finder.gossip, addressOf: finder.port.AddressOf, committer: committer}
}

// Run makes one change at a time, until ctx ends.
func (s *Steward) Run(ctx context.Context) {
	for s.self.Clock.AwaitBeat(ctx, stewardEvery) {
		// With a lease, the state is known to be current.
		if !s.self.Raft.IsLeader() || s.self.Lease.Left() == 0 && !s.self.Replica.State().IsRemoved(s.self.ID) {
			continue
		}
		step, cancel := context.WithTimeout(ctx, consensus.ChangeTimeout)
		if err := s.step(step); err != nil && ctx.Err() == nil && s.throttle.Due("steward") {
			s.self.Log.Warn("cannot change the membership yet", "error", err)
		}
		cancel()
	}
}

// step makes at most one change.
func (s *Steward) step(ctx context.Context) error {
	state, members := s.self.Replica.State(), s.self.Raft.Members()
	for _, m := range members {
		switch {
		case !state.IsRemoved(m.ID):
		case m.ID == s.self.ID && s.succession.HandOver(ctx) == nil:
			return nil
		default:
			s.self.Log.Info("removing a member", "member", m.Name())
			return s.self.Raft.Remove(ctx, m)
		}
	}
	for _, b := range state.Boots() {
		// After a recovery, the log still shows the boots of the nodes that were lost.
		if _, isMember := members.Find(b.Node); !isMember && !state.IsRemoved(b.Node) {
			return s.expel(ctx, b.Node)
		}
	}
	for _, g := range s.gossip.Members() {
		var changed bool
		var err error
		if m, isMember := members.Find(g.Node.ID); isMember {
			changed, err = s.tend(ctx, m, g, members)
		} else if !state.IsRemoved(g.Node.ID) {
			changed, err = s.welcome(ctx, g, members)
		}
		if changed {
			return err
		}
	}
	if dead, found := s.replaceable(members); found {
		s.self.Log.Warn("taking a dead member's vote, for a spare to have", "member", dead.Name())
		return s.self.Raft.Demote(ctx, dead)
	}
	return s.raiseFormat(ctx)
}

// replaceable finds a voter that has stayed dead while a spare serves. The
// next step gives the spare the vote that this one frees.
func (s *Steward) replaceable(members consensus.Members) (dead consensus.Member, found bool) {
	isSpare := func(g gossip.Member) bool {
		m, isMember := members.Find(g.Node.ID)
		known := s.peers.heard(m.ID)
		return isMember && !m.Voter && !g.NonVoter && !known.Down && known.State == lifecycle.Serving
	}
	for _, m := range members.Voters() {
		if known := s.peers.heard(m.ID); s.ReplaceVoterAfter > 0 && known.Down && time.Since(known.downSince) >= s.ReplaceVoterAfter {
			return m, slices.ContainsFunc(s.gossip.Members(), isSpare) && s.peers.QuorumWithout(m.ID)
		}
	}
	return dead, false
}

func (s *Steward) expel(ctx context.Context, id string) error {
	_, _, err := s.committer.Commit(ctx, &fsm.Command{
		Actor:        fsm.Actor{Name: "cluster", Address: s.self.Address},
		RemoveMember: &fsm.RemoveMember{Node: id, Name: datadir.NameOf(id)},
	}, consensus.ChangeTimeout)
	return err
}

// welcome adds a new node as a non-voter, in place of a dead one of its name.
func (s *Steward) welcome(ctx context.Context, g gossip.Member, members consensus.Members) (bool, error) {
	newcomer := consensus.Member{ID: g.Node.ID, Address: g.Node.Address}
	name := newcomer.Name()
	refuse := func(reason string) (bool, error) {
		if s.throttle.Due(newcomer.ID) {
			s.self.Log.Warn("refused a node", "node", name, "address", newcomer.Address, "reason", reason)
		}
		return false, nil
	}
	status, err := s.peers.ping(ctx, newcomer.ID)
	if err != nil {
		return false, nil // gossip has yet to notice that it is gone
	}
	if err := s.self.checkFormat(newcomer.ID, status.MaxFormat); err != nil {
		return refuse(err.Error())
	}
	if i := slices.IndexFunc(members, func(m consensus.Member) bool { return m.Name() == name }); i >= 0 {
		if _, err := s.peers.ping(ctx, members[i].ID); err == nil {
			return refuse("its name is already in use by a live member")
		}
		s.self.Log.Info("a new node takes the place of a dead one", "member", name)
		return true, s.expel(ctx, members[i].ID)
	}
	if len(members) >= MaxMembers {
		return refuse("the cluster has as many members as it can")
	}
	s.self.Log.Info("adding a member", "member", name, "address", newcomer.Address)
	return true, s.self.Raft.Add(ctx, newcomer)
}

// tend keeps a member's address and vote as they should be.
func (s *Steward) tend(ctx context.Context, m consensus.Member, g gossip.Member, members consensus.Members) (bool, error) {
	switch voters, address := len(members.Voters()), s.addressOf(m.ID); {
	case address != m.Address:
		// Raft 1.7.3 rewrites a peer's record while replication reads its id with no
		// lock. The id stays the same, but keep the write clear of the beat's Settles.
		clock.Sleep(ctx, stewardEvery/2)
		m.Address = address
		return true, s.self.Raft.Add(ctx, m)
	case m.Voter && g.NonVoter && voters > 1 && s.peers.QuorumWithout(m.ID):
		s.self.Log.Info("taking a member's vote, as it asks", "member", m.Name())
		return true, s.self.Raft.Demote(ctx, m)
	case m.Voter || g.NonVoter || voters >= maxVoters || s.peers.IsDown(m.ID) || !s.peers.serves(ctx, m.ID):
		return false, nil
	}
	s.self.Log.Info("giving a member the vote", "member", m.Name())
	return true, s.self.Raft.Promote(ctx, m)
}
