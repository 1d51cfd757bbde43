package cluster

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/clock"
	"github.com/keytoll/keytoll/cluster/internal/consensus"
	"github.com/keytoll/keytoll/fsm"
)

// Member is a node as this one sees it.
type Member struct {
	Name    string
	Address string
	Voter   bool
	Leader  bool
	Alive   bool
	Version string
	Applied uint64
	// MaxFormat is 0 for a member that has not answered since this node started.
	MaxFormat int

	LeaseLeft time.Duration
	Reason    string // why it holds no lease; empty if it does
}

// Members asks every member how it is, and lists them by name. It needs no quorum.
func (n *Node) Members(ctx context.Context) []Member {
	n.peers.PingAll(ctx)
	var all []Member
	for _, m := range n.peers.Present() {
		known := n.peers.Get(m.ID)
		if known.Down {
			known.LeaseLeftMs, known.Reason = 0, "it does not answer"
		}
		all = append(all, Member{
			Name: m.Name(), Address: n.port.AddressOf(m.ID), Voter: m.Voter, Leader: m.ID == n.raft.Leader() && !known.Down,
			Alive: !known.Down, Version: known.Version, Applied: known.Applied, MaxFormat: known.MaxFormat,
			LeaseLeft: time.Duration(known.LeaseLeftMs) * time.Millisecond, Reason: known.Reason,
		})
	}
	slices.SortFunc(all, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	return all
}

// RemoveMember takes a node out of the cluster for good. What it still holds is lost.
func (n *Node) RemoveMember(ctx context.Context, by fsm.Actor, name string) error {
	n.peers.PingAll(ctx)
	if _, err := n.Sync(ctx); err != nil {
		return err
	}
	named := n.peers.Present().Where(func(m consensus.Member) bool { return m.Name() == name })
	if len(named) == 0 {
		return fsm.Faultf(fsm.FaultNotFound, "no member is called %q", name)
	}
	m := named[0]
	if m.Voter && !n.peers.QuorumWithout(m.ID) {
		return fsm.Faultf(fsm.FaultConflict, "without %q, too few voters are up for a quorum; start another, or remove a dead one first", name)
	}
	if _, err := n.Write(ctx, &fsm.Command{Actor: by, RemoveMember: &fsm.RemoveMember{Node: m.ID, Name: name}}); err != nil {
		return err
	}

	// The removal stands. Waiting for the leader to act on it lets the caller stop the node next.
	ctx, cancel := context.WithTimeout(ctx, consensus.ChangeTimeout)
	defer cancel()
	for {
		if _, isMember := n.raft.Members().Find(m.ID); !isMember || !clock.Sleep(ctx, pollEvery) {
			return nil
		}
	}
}
