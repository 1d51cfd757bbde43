package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

const (
	// expireStep bounds what one Settle expires, and so how long it takes.
	expireStep = 8192
	// skewMs is further than two nodes' clocks can be apart while both send Settles.
	skewMs = 10_000
)

// clusterMs is the time that holds go by. It is the latest that any node has told,
// so that a hold lasts as long whoever takes it, unless that is too late to be true.
func (s *State) clusterMs() int64 {
	if s.latestMs-s.nowMs > skewMs {
		return s.nowMs
	}
	return s.latestMs
}

// takeHold opens a hold on the quotas in s.rules.
func (s *settling) takeHold(o *limiter.Order, h *hold) {
	h.ID, h.Key, h.TakenMs, h.Cost, h.Units, h.CancelOnExpiry = o.Hold, o.Key, s.nowMs, o.Cost, o.Units, o.CancelOnExpiry
	s.stakes = s.stakes[:0]
	for i := range s.rules {
		if r := &s.rules[i]; r.Window.HasLedger() {
			s.ledger(r.Ref()) // so that a change of cycle finds it
			s.stakes = append(s.stakes, stake{Shared: r.Subject.IsOwner(), Ledger: ledgerOf(r)})
		}
	}
	h.Stakes = s.stakes
	s.keepHold(h)
	s.setAside(h, 1)
}

// setAside adds a hold to its subjects' reserves, or with -1, takes it out.
func (s *settling) setAside(h *hold, sign int64) {
	for _, st := range h.Stakes {
		s.edit(s.cell(h.subjectOf(st))).reserve(st.Ledger, sign*h.Units.Due(limiter.UnitOf(st.Ledger.Name), h.Cost))
	}
	subjects := []limiter.Subject{h.Key, h.Owner}
	for _, subject := range subjects[:1+oneIf(h.Owner.IsOwner())] {
		u := s.edit(s.cell(subject))
		u.reserve(ledgerID{Window: limiter.Concurrent}, sign)
		for _, named := range h.Units {
			u.reserve(ledgerID{Name: named.Unit, Window: limiter.Concurrent}, sign)
		}
	}
}

// endHold closes, cancels or retracts a hold, unless it has ended already.
func (s *settling) endHold(o *limiter.Order) limiter.Booking {
	if h := s.holds.byID[o.Hold]; h != nil && h.ExpiresAtMs <= s.clusterMs() {
		s.expire(h)
	} else if h != nil {
		s.end(h, o, false)
		return limiter.Booking{Ruling: limiter.Done, Key: h.Key}
	}
	m := s.memos.find(o.Hold)
	switch {
	case m == nil || m.Verb < limiter.Close:
		return limiter.Booking{Ruling: limiter.Unknown}
	case m.Expired:
		return limiter.Booking{Ruling: limiter.Expired}
	case m.Verb != o.Verb || o.Verb == limiter.Close && !slices.Contains(m.Digests[:], digest(costOf(o, m.Number), o.Units, false)):
		return limiter.Booking{Ruling: limiter.Differs}
	}
	return limiter.Booking{Ruling: limiter.Repeated, Key: m.Key}
}

func costOf(o *limiter.Order, estimate int64) int64 {
	if o.Cost == limiter.AtEstimate {
		return estimate
	}
	return o.Cost
}

func (s *settling) expire(h *hold) {
	if h.CancelOnExpiry {
		s.end(h, &limiter.Order{Verb: limiter.Cancel}, true)
	} else {
		s.end(h, &limiter.Order{Verb: limiter.Close, Cost: limiter.AtEstimate}, true)
	}
}

// expireHolds ends those that have run out and forgets old memos. It reports whether it left some.
func (s *settling) expireHolds() bool {
	nowMs := s.clusterMs()
	for range expireStep {
		h, m := s.holds.due(nowMs), s.memos.dropOldest(nowMs-memoMs)
		if h != nil {
			s.expire(h)
		}
		if m != nil {
			s.room.count(payer(m.Key, m.Owner), -1)
		} else if h == nil {
			return false
		}
	}
	return true
}

// end is the one way out for an open hold, so each is counted once.
func (s *settling) end(h *hold, o *limiter.Order, expired bool) {
	k := s.slots.load(h.Key.Serial(), &s.key)
	count := limiter.Count{Key: h.Key, Owner: h.Owner, Keyspace: k.Keyspace, FirstMs: h.TakenMs}
	m := memo{ID: h.ID, AtMs: s.clusterMs(), Key: h.Key, Owner: h.Owner, Number: h.Cost, Verb: o.Verb, Expired: expired}
	switch o.Verb {
	case limiter.Close:
		count.Used = costOf(o, h.Cost)
		count.Units, m.Digests = h.trueAmounts(count.Used, o.Units)
	case limiter.Retract:
		count.Admitted = -1
	}

	s.holds.remove(h)
	s.memos.add(&m)                // in the hold's place in the room
	if o.Verb != limiter.Retract { // whose node hands its rate limits back itself
		s.settleDifference(k, h, &count, o.Verb)
	}
	s.setAside(h, -1)
	for _, st := range h.Stakes {
		ref := limiter.Ref{Subject: h.subjectOf(st), Name: st.Ledger.Name, Window: st.Ledger.Window, Period: st.Ledger.Period}
		s.use(ref, count.Units.Due(limiter.UnitOf(ref.Name), count.Used))
	}
	s.enter(&count, h.StatementMs).Holds--
}

// trueAmounts fills in what a close leaves out. A repeat may give the same, all of
// them, or only those that differ from the estimate.
func (h *hold) trueAmounts(cost int64, given limiter.Amounts) (limiter.Amounts, [3]uint32) {
	all, changed := slices.Clone(h.Units), make(limiter.Amounts, 0, 4)
	for _, g := range given {
		if estimate, named := h.Units.Of(g.Unit); !named || estimate != g.Amount {
			all, changed = all.With(g.Unit, g.Amount), append(changed, g)
		}
	}
	return all, [3]uint32{digest(cost, given, false), digest(cost, all, false), digest(cost, changed, false)}
}

// settleDifference does what a hold's stakes do not: it corrects rate limits, and
// counts a unit that the estimate did not name.
func (s *settling) settleDifference(k *Key, h *hold, actual *limiter.Count, verb limiter.Verb) {
	if actual.Used == h.Cost && slices.Equal(actual.Units, h.Units) {
		return
	}
	s.rules, _ = s.Policy().ownRules(s.rules[:0], k, h.TakenMs, true)
	if h.Owner.IsOwner() {
		s.rules, _ = s.Policy().ownerRules(s.rules, s.owners[h.Owner.Serial()], h.TakenMs, true)
	}
	for i := range s.rules {
		r := &s.rules[i]
		unit := r.Unit()
		more := actual.Units.Due(unit, actual.Used) - h.Units.Due(unit, h.Cost)
		if _, named := h.Units.Of(unit); !named && unit != "" && r.Window.HasLedger() {
			s.use(r.Ref(), more)
		}
		// A cancelled request was still made. And a key that has changed hands has its rate limits at another home.
		if r.Window.IsQuota() || (verb == limiter.Close || unit != "") && k.ownerSubject() == h.Owner {
			s.correct(k, r, more, h.TakenMs)
		}
	}
}
