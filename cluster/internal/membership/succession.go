package membership

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/consensus"
)

const (
	// betterFor is how long another voter must stay the better one. It outlasts
	// the time in which two nodes notice that a third is dead.
	betterFor = 2 * time.Second
)

// Succession has this node judge itself against its peers. Raft notices only a
// leader that is dead: it keeps one whose disk hangs, whose clock is wrong, or
// that no follower can call, and then no node can renew its lease.
type Succession struct {
	self  Self
	peers *Peers

	slowAt      time.Time // when this node last found itself too slow
	betterSince time.Time // zero while no other voter is better connected
}

// NewSuccession returns a Succession that does nothing until Run.
func NewSuccession(self Self, peers *Peers) *Succession {
	return &Succession{self: self, peers: peers}
}

// Run judges until ctx ends.
func (s *Succession) Run(ctx context.Context) {
	for s.self.Clock.AwaitBeat(ctx, s.judgeEvery()) {
		s.judgeFitness(ctx)
		s.judgeLinks(ctx)
	}
}

func (s *Succession) judgeLinks(ctx context.Context) {
	heir, found := s.betterConnected()
	switch {
	case !found:
		s.betterSince = time.Time{}
	case s.betterSince.IsZero():
		s.betterSince = time.Now()
	case time.Since(s.betterSince) < betterFor:
		_, _ = s.peers.ping(ctx, heir.ID) // what it said may be old
	default:
		s.self.Log.Warn("handing over to a voter that more members can reach", "member", heir.Name())
		ctx, cancel := context.WithTimeout(ctx, consensus.ChangeTimeout)
		defer cancel()
		_ = s.self.Raft.HandOver(ctx, heir) // if this node still leads, it tries again
	}
}

// betterConnected returns the voter that can call, and be called by, the most
// members, if this node leads and that is more than it has.
func (s *Succession) betterConnected() (heir consensus.Member, found bool) {
	if !s.self.Raft.IsLeader() {
		return heir, false
	}
	members, known := s.peers.Present(), map[string]Peer{}
	for _, m := range members {
		known[m.ID] = s.peers.Get(m.ID)
	}
	links := func(id string) int {
		return len(members.Where(func(m consensus.Member) bool {
			return !slices.Contains(known[id].Unreached, m.ID) && !slices.Contains(known[m.ID].Unreached, id)
		}))
	}
	most := links(s.self.ID)
	for _, m := range members.Voters() {
		if peer := known[m.ID]; peer.mayLead() && !peer.terse && links(m.ID) > most {
			heir, found, most = m, true, links(m.ID)
		}
	}
	return heir, found
}

// HandOver passes leadership to a voter that is serving, if this node has it.
func (s *Succession) HandOver(ctx context.Context) error {
	if !s.self.Raft.IsLeader() {
		return nil
	}
	err := errors.New("no other voter is serving")
	for _, m := range s.self.Raft.Members().Voters() {
		if m.ID != s.self.ID && s.peers.serves(ctx, m.ID) {
			if err = s.self.Raft.HandOver(ctx, m); err == nil || !s.self.Raft.IsLeader() {
				return nil
			}
		}
	}
	return err
}
