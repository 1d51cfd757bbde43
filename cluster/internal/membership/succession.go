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

// Succession gives the lead away when this node is the wrong one to have it.
// Raft keeps a leader for as long as its own calls reach a majority, even if no
// follower's call gets back to it, and then no other node can renew its lease.
type Succession struct {
	self  Self
	peers *Peers
}

// NewSuccession returns a Succession that does nothing until Run.
func NewSuccession(self Self, peers *Peers) *Succession { return &Succession{self, peers} }

// Run watches for a better leader, until ctx ends.
func (s *Succession) Run(ctx context.Context) {
	var since time.Time // zero while none is better
	for s.self.Clock.AwaitBeat(ctx, stewardEvery) {
		heir, found := s.betterConnected()
		if !found {
			since = time.Time{}
			continue
		}
		if since.IsZero() {
			since = time.Now()
		}
		if time.Since(since) < betterFor {
			_, _ = s.peers.ping(ctx, heir.ID) // what it said may be old
			continue
		}
		s.self.Log.Warn("handing over to a voter that more members can reach", "member", heir.Name())
		step, cancel := context.WithTimeout(ctx, consensus.ChangeTimeout)
		_ = s.self.Raft.HandOver(step, heir) // if this node still leads, it tries again
		cancel()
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
		if peer := known[m.ID]; !peer.Down && !peer.terse && peer.UnixMs != 0 && links(m.ID) > most {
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
