package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// maxRemoved is how many removed nodes are remembered, to keep them out.
const maxRemoved = 10_000

// Boot is one run of a node. The state keeps each node's latest, and any
// earlier one whose lease may still be running.
type Boot struct {
	ID      uint64 `cbor:"1,keyasint"`
	Node    string `cbor:"2,keyasint"`
	Count   uint64 `cbor:"3,keyasint"`
	Seq     uint64 `cbor:"4,keyasint"` // of its last Settle
	LeaseMs int64  `cbor:"5,keyasint"`
	// Leased is true from a Settle until the boot gives its lease up, or some
	// node has watched that lease run out. It outlasts Ended: a boot that was
	// replaced may not know yet.
	Leased bool `cbor:"6,keyasint,omitempty"`
	Ended  bool `cbor:"7,keyasint,omitempty"`
	// Receipt answers its last Settle, so that a retry applies once. It is nil
	// if the boot was ended from outside.
	Receipt *limiter.Receipt `cbor:"8,keyasint,omitzero"`
}

// Boots returns the boots, oldest first.
func (s *State) Boots() []Boot { return *s.boots.Load() }

// IsRemoved reports whether a node was removed from the cluster.
func (s *State) IsRemoved(node string) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Contains(s.removed, node)
}

// admitBoot finds or starts the Settle's boot among boots.
func (s *State) admitBoot(boots []Boot, c *Settle) ([]Boot, int, *Fault) {
	if slices.Contains(s.removed, c.Node) {
		return nil, 0, Faultf(FaultRemoved, "this node was removed from the cluster")
	}
	at := -1
	for i, b := range boots {
		switch {
		case b.ID == c.Boot:
			at = i
		case b.Node == c.Node && b.Count >= c.Count:
			return nil, 0, Faultf(FaultSuperseded, "another process has started with this node's identity")
		}
	}
	switch {
	case at >= 0:
		return boots, at, nil
	case c.Seq != 1:
		return nil, 0, Faultf(FaultEnded, "the cluster does not know this boot")
	}
	s.endBoots(boots, c.Node)
	return append(boots, Boot{ID: c.Boot, Node: c.Node, Count: c.Count}), len(boots), nil
}

// endBoots ends a node's boots from outside. What they held is lost.
func (s *State) endBoots(boots []Boot, node string) {
	for i := range boots {
		if b := &boots[i]; b.Node == node && !b.Ended {
			b.Ended, b.Receipt = true, nil
			s.leave(b.ID, true)
		}
	}
}

// storeBoots publishes boots, without those that no longer matter.
func (s *State) storeBoots(boots []Boot) {
	var kept []Boot
	for _, b := range boots {
		replaced := func(later Boot) bool { return later.Node == b.Node && later.Count > b.Count }
		if b.Leased || !b.Ended || !slices.ContainsFunc(boots, replaced) && !slices.Contains(s.removed, b.Node) {
			kept = append(kept, b)
		}
	}
	s.boots.Store(&kept)
}

func (s *State) removeMember(c *RemoveMember) Result {
	if slices.Contains(s.removed, c.Node) {
		return Result{}
	}
	s.removed = append(s.removed[max(len(s.removed)+1-maxRemoved, 0):], c.Node)
	boots := slices.Clone(s.Boots())
	s.endBoots(boots, c.Node)
	s.storeBoots(boots)
	s.windUpSome()
	return Result{Event: &Event{Action: "member.remove", Target: c.Name}}
}
