package membership

import (
	"context"
	"fmt"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/consensus"
	"github.com/keytoll/keytoll/cluster/internal/lifecycle"
)

// slower is how many times a peer's a write must take to count against this node.
const slower = 3

// mayLead reports whether a peer is up, and does not think itself unfit.
func (p Peer) mayLead() bool {
	return !p.Down && p.UnixMs != 0 && p.State != lifecycle.ClockWrong && !p.State.StandsAside() && !p.State.IsFinal()
}

// judgeEvery is short only once writes are slow, so that an idle node stays idle.
func (s *Succession) judgeEvery() time.Duration {
	if s.self.Raft.Pace().Crawl > 0 {
		return stewardEvery / 5
	}
	return stewardEvery
}

// patience is how long the log may crawl. A leader must leave time for an election
// within the others' leases. Any other node would have lost its own by then.
func (s *Succession) patience() time.Duration {
	if s.self.Raft.IsLeader() {
		return max(s.self.Lease.Length()*2/5, time.Second)
	}
	return max(s.self.Lease.Length()*4/5, time.Second)
}

// judgeFitness has a node that is slow stand aside, and keeps it, or one with a wrong
// clock, from leading. It does either only while the others can do without it,
// so when all disks are slow, nothing changes.
func (s *Succession) judgeFitness(ctx context.Context) {
	state, pace := s.self.Lease.Standing().State, s.self.Raft.Pace()
	isAside := state == lifecycle.TooSlow
	crawls := pace.Crawl >= s.patience() || isAside && pace.Crawl > 0
	isFast := func(p Peer) bool { return p.mayLead() && p.Write*slower <= pace.Write }
	if _, enough := s.heirs(isFast); crawls && enough && !isAside {
		s.pingHeirs(ctx) // theirs may have slowed at the same moment
	}
	fast, enoughFast := s.heirs(isFast)
	heirs, enough := s.heirs(Peer.mayLead)

	switch {
	case state == lifecycle.Diverged:
		s.self.Raft.Abstain(heirs)
	case crawls && enoughFast:
		s.slowAt = time.Now()
		reason := fmt.Sprintf("this node's disk is too slow: a write to its log takes %s, and the other voters' are much faster; it will serve again when the disk recovers", pace.Write.Round(10*time.Millisecond))
		if s.self.Lease.Halt(lifecycle.Standing{State: lifecycle.TooSlow, Reason: reason}) {
			s.self.Log.Error("not serving", "reason", reason)
		}
		s.self.Raft.Abstain(fast)
	case isAside && enough && time.Since(s.slowAt) < s.self.Lease.Length():
		// A few quick writes prove little.
	case state == lifecycle.ClockWrong && enough:
		s.self.Raft.Abstain(heirs)
	default:
		s.self.Lease.Return()
		s.self.Raft.Volunteer()
	}
}

// heirs lists the other voters that match, and reports whether they are a quorum.
func (s *Succession) heirs(match func(Peer) bool) (consensus.Members, bool) {
	voters := s.self.Raft.Members().Voters()
	heirs := voters.Where(func(m consensus.Member) bool { return m.ID != s.self.ID && match(s.peers.heard(m.ID)) })
	return heirs, len(heirs) > len(voters)/2
}

// pingHeirs does not wait long for one that is dead.
func (s *Succession) pingHeirs(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout/4)
	defer cancel()
	s.peers.PingAll(ctx)
}

// Resign is for a node that has failed. It must not lead again, and needs a
// leader to hand its allowance back to.
func (s *Succession) Resign() (canBeReplaced bool) {
	heirs, _ := s.heirs(Peer.mayLead)
	s.self.Raft.Abstain(heirs)
	_, canBeReplaced = s.heirs(func(Peer) bool { return true })
	return canBeReplaced
}
