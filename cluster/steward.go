package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/cluster/internal/gossip"
	"github.com/keytoll/keytoll/fsm"
)

const (
	stewardEvery  = 500 * time.Millisecond
	changeTimeout = 5 * time.Second
)

// steward makes Raft's membership follow gossip, while its node leads. It never
// removes a member just for being dead: only an operator, or a new node of the
// same name, does that.
type steward struct{ *Node }

func (s steward) run(ctx context.Context) {
	for sleep(ctx, untilBeat(stewardEvery)) {
		// With a lease, the state is known to be current.
		if !s.isLeader() || s.leaseLeft() == 0 && !s.replica.state.Load().IsRemoved(s.id) {
			continue
		}
		step, cancel := context.WithTimeout(ctx, changeTimeout)
		if err := s.step(step); err != nil && ctx.Err() == nil && s.throttle.Due("steward") {
			s.log.Warn("cannot change the membership yet", "error", err)
		}
		cancel()
	}
}

// step makes at most one change.
func (s steward) step(ctx context.Context) error {
	r, state, members := s.raft.Load(), s.replica.state.Load(), s.members()
	for _, m := range members {
		switch {
		case !state.IsRemoved(m.id):
		case m.id == s.id && s.handOver(ctx) == nil:
			return nil
		default:
			s.log.Info("removing a member", "member", m.name())
			return finish(ctx, r.RemoveServer(raft.ServerID(m.id), 0, changeTimeout))
		}
	}
	for _, b := range state.Boots() {
		// After a recovery, the log still shows the boots of the nodes that were lost.
		if _, isMember := s.member(b.Node); !isMember && !state.IsRemoved(b.Node) {
			return s.expel(ctx, b.Node)
		}
	}
	for _, g := range s.gossip.Members() {
		var changed bool
		var err error
		if m, isMember := s.member(g.Node.ID); isMember {
			changed, err = s.tend(ctx, m, g, members)
		} else if !state.IsRemoved(g.Node.ID) {
			changed, err = s.welcome(ctx, g, members)
		}
		if changed {
			return err
		}
	}
	return nil
}

func (s steward) expel(ctx context.Context, id string) error {
	_, _, err := s.apply(ctx, &fsm.Command{
		Actor:        fsm.Actor{Name: "cluster", Address: s.address},
		RemoveMember: &fsm.RemoveMember{Node: id, Name: datadir.NameOf(id)},
	}, changeTimeout)
	return err
}

// welcome adds a new node as a non-voter, in place of a dead one of its name.
func (s steward) welcome(ctx context.Context, g gossip.Member, members []member) (bool, error) {
	id, name := g.Node.ID, datadir.NameOf(g.Node.ID)
	refuse := func(reason string) (bool, error) {
		if s.throttle.Due(id) {
			s.log.Warn("refused a node", "node", name, "address", g.Node.Address, "reason", reason)
		}
		return false, nil
	}
	if _, err := s.ping(ctx, id); err != nil {
		return false, nil // gossip has yet to notice that it is gone
	}
	if i := slices.IndexFunc(members, func(m member) bool { return m.name() == name }); i >= 0 {
		if _, err := s.ping(ctx, members[i].id); err == nil {
			return refuse("its name is already in use by a live member")
		}
		s.log.Info("a new node takes the place of a dead one", "member", name)
		return true, s.expel(ctx, members[i].id)
	}
	if len(members) >= maxMembers {
		return refuse("the cluster has as many members as it can")
	}
	s.log.Info("adding a member", "member", name, "address", g.Node.Address)
	return true, finish(ctx, s.raft.Load().AddNonvoter(raft.ServerID(id), serverAddress(id, g.Node.Address), 0, changeTimeout))
}

// tend keeps a member's address and vote as they should be.
func (s steward) tend(ctx context.Context, m member, g gossip.Member, members []member) (bool, error) {
	r, id, address := s.raft.Load(), raft.ServerID(m.id), s.addressOf(m.id)
	voters := countVoters(members, func(member) bool { return true })
	switch {
	case address != m.address:
		// Raft 1.7.3 rewrites a peer's record while replication reads its id with no
		// lock. The id stays the same, but keep the write clear of the beat's Settles.
		sleep(ctx, stewardEvery/2)
		// For a voter, this changes the address and leaves the vote.
		return true, finish(ctx, r.AddNonvoter(id, serverAddress(m.id, address), 0, changeTimeout))
	case m.voter && g.NonVoter && voters > 1 && s.survivesWithout(m.id):
		s.log.Info("taking a member's vote, as it asks", "member", m.name())
		return true, finish(ctx, r.DemoteVoter(id, 0, changeTimeout))
	case m.voter || g.NonVoter || voters >= maxVoters || s.peers.isDown(m.id):
		return false, nil
	}
	// Only a node that has caught up holds a lease.
	if status, err := s.ping(ctx, m.id); err != nil || status.Reason != "" {
		return false, nil
	}
	s.log.Info("giving a member the vote", "member", m.name())
	return true, finish(ctx, r.AddVoter(id, serverAddress(m.id, address), 0, changeTimeout))
}

func countVoters(members []member, match func(member) bool) (count int) {
	for _, m := range members {
		if m.voter && match(m) {
			count++
		}
	}
	return count
}

// survivesWithout reports whether the other voters that are up make a quorum on their own.
func (n *Node) survivesWithout(id string) bool {
	members, state := n.members(), n.replica.state.Load()
	stays := func(m member) bool { return m.id != id && !state.IsRemoved(m.id) }
	up := countVoters(members, func(m member) bool { return stays(m) && !n.peers.isDown(m.id) })
	return up > countVoters(members, stays)/2
}
