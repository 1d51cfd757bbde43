package cluster

import (
	"cmp"
	"context"
	"slices"
	"time"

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

	LeaseLeft time.Duration
	Reason    string // why it holds no lease; empty if it does
}

// Members asks every member how it is, and lists them by name. It needs no quorum.
func (n *Node) Members(ctx context.Context) []Member {
	n.pingAll(ctx)
	var all []Member
	for _, m := range n.presentMembers() {
		known := n.peers.get(m.id)
		if m.id == n.id {
			known.status, _ = n.ping(ctx, m.id)
		}
		if known.down {
			known.status.LeaseLeftMs, known.status.Reason = 0, "it does not answer"
		}
		all = append(all, Member{
			Name: m.name(), Address: n.addressOf(m.id), Voter: m.voter, Leader: m.id == n.leader() && !known.down,
			Alive: !known.down, Version: known.status.Version, Applied: known.status.Applied,
			LeaseLeft: time.Duration(known.status.LeaseLeftMs) * time.Millisecond, Reason: known.status.Reason,
		})
	}
	slices.SortFunc(all, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	return all
}

// presentMembers leaves out those that are on their way out of Raft's configuration.
func (n *Node) presentMembers() []member {
	state := n.replica.state.Load()
	return slices.DeleteFunc(n.members(), func(m member) bool { return state.IsRemoved(m.id) })
}

// RemoveMember takes a node out of the cluster for good. What it still holds is lost.
func (n *Node) RemoveMember(ctx context.Context, by fsm.Actor, name string) error {
	n.pingAll(ctx)
	if _, err := n.Sync(ctx); err != nil {
		return err
	}
	members := n.presentMembers()
	i := slices.IndexFunc(members, func(m member) bool { return m.name() == name })
	if i < 0 {
		return fsm.Faultf(fsm.FaultNotFound, "no member is called %q", name)
	}
	id := members[i].id
	if members[i].voter && !n.survivesWithout(id) {
		return fsm.Faultf(fsm.FaultConflict, "without %q, too few voters are up for a quorum; start another, or remove a dead one first", name)
	}
	if _, err := n.Write(ctx, &fsm.Command{Actor: by, RemoveMember: &fsm.RemoveMember{Node: id, Name: name}}); err != nil {
		return err
	}

	// The removal stands. Waiting for the leader to act on it lets the caller stop the node next.
	ctx, cancel := context.WithTimeout(ctx, changeTimeout)
	defer cancel()
	for {
		if _, isMember := n.member(id); !isMember || !sleep(ctx, attemptPause) {
			return nil
		}
	}
}

func (n *Node) noteRemoved() {
	if n.throttle.Due("removed") && n.whyNotServing() != errRemoved {
		n.log.Error("not serving", "reason", errRemoved.Error())
	}
	n.halt(errRemoved)
}

// addressOf is where to dial a node.
func (n *Node) addressOf(id string) string {
	if id == n.id {
		return n.address
	}
	if address := n.book.Address(id); address != "" {
		return address
	}
	m, _ := n.member(id)
	return m.address
}
