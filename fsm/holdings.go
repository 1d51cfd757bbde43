package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// leaveStep bounds the keys, and the owners, that one command visits for a boot that has left.
const leaveStep = 8192

// departure is a boot whose holdings are being wound up. It has some in every key
// that was used in this period, which is too many to visit in one command.
type departure struct {
	_    struct{} `cbor:",toarray"`
	Boot uint64
	// Lost means that they may have been spent. Otherwise they become free.
	Lost bool
	Next uint32 // the serial number to go on from
}

func (s *State) departures() []departure { return value(s.leaving.Load()) }

// IsLeaving reports whether a boot's holdings are being wound up. It must not pick
// any up meanwhile, and a request that needs them can get a ruling from the log.
func (s *State) IsLeaving(boot uint64) bool {
	return slices.ContainsFunc(s.departures(), func(d departure) bool { return d.Boot == boot })
}

// HeldBy is what a boot holds of a ledger.
func (s *State) HeldBy(ref limiter.Ref, boot uint64) int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if c := s.cell(ref.Subject); c != nil {
		return new(value(c.load().find(ref.Name, ref.Window, ref.Period))).HeldBy(boot)
	}
	return 0
}

// leave starts to wind up a boot's holdings. Format 1 loses them all, in one go.
func (s *State) leave(boot uint64, lost bool) {
	switch {
	case s.Format() < format2:
		s.windUpAll(departure{Boot: boot, Lost: true})
	case !s.IsLeaving(boot): // or else it has been given nothing since
		s.leaving.Store(new(append(slices.Clip(s.departures()), departure{Boot: boot, Lost: lost})))
	}
}

func (s *State) windUpAll(leaving ...departure) {
	for subject := range s.subjects {
		s.windUp(subject, leaving)
	}
}

// windUpSome takes the oldest departure one step on, and reports whether any is left.
func (s *State) windUpSome() bool {
	leaving := slices.Clone(s.departures())
	if len(leaving) == 0 {
		return false
	}
	from, end := leaving[0].Next, uint32(max(s.slots.end, len(s.owners)))
	for serial := from; serial < min(from+leaveStep, end); serial++ {
		if slot, key := s.slots.at(serial); slot != nil {
			s.windUp(limiter.KeySubject(serial).InLife(key.rare.life), leaving)
		}
		if int(serial) < len(s.owners) {
			s.windUp(s.owners[serial].subject(), leaving)
		}
	}
	for i := range leaving { // those that have come as far go along
		if leaving[i].Next == from {
			leaving[i].Next += leaveStep
		}
	}
	leaving = slices.DeleteFunc(leaving, func(d departure) bool { return d.Next >= end })
	s.publishDrafts() // before a boot can see that it may pick up again
	s.leaving.Store(&leaving)
	return len(leaving) > 0
}

func (s *State) windUp(subject limiter.Subject, leaving []departure) {
	c := s.cell(subject)
	for _, d := range leaving {
		if !slices.ContainsFunc(c.view(true).Ledgers, func(l limiter.Ledger) bool { return l.HeldBy(d.Boot) > 0 }) {
			continue
		}
		ledgers := s.edit(c).Ledgers
		for i := range ledgers {
			if l := &ledgers[i]; d.Lost {
				s.lost += l.Lose(d.Boot)
				s.watch(subject)
			} else {
				l.Settle(d.Boot, &limiter.Report{Returned: l.HeldBy(d.Boot)})
			}
		}
	}
}

// warm leaves a few units of each quota in s.rules with every other boot that has
// none, so that the key's next request waits on no node.
func (s *settling) warm(cost int64) {
	if len(s.peers) == 0 || slices.ContainsFunc(s.rules, func(r limiter.Rule) bool { return r.Window.HasLedger() && !r.Soft && r.Few(1) == 0 }) {
		return // it would wait all the same
	}
	for i := range s.rules {
		if r := &s.rules[i]; r.Few(1) > 0 {
			l := s.ledger(r.Ref())
			for _, boot := range s.peers {
				if l.HeldBy(boot) == 0 {
					l.GrantBeside(r.OnHold, boot, r.Few(r.Need(cost)), r.Size, s.nowMs)
				}
			}
		}
	}
}

// peersOf lists the other boots that are serving.
func (s *State) peersOf(boots []Boot, boot uint64) (peers []uint64) {
	for _, b := range boots {
		if b.ID != boot && b.Leased && b.LeaseMs > 0 && !b.Ended && s.Format() >= format2 && !s.IsLeaving(b.ID) {
			peers = append(peers, b.ID)
		}
	}
	return peers
}
