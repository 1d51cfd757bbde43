package fsm

import (
	"cmp"
	"iter"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

const (
	// finalAfterMs leaves time for the reports of every node that is not cut off.
	finalAfterMs = 30_000
	// keptMs is 25 months, at their longest.
	keptMs = 25 * 31 * 24 * 60 * 60 * 1000
	// maxTierChanges bounds one statement's. Past it, the last is overwritten.
	maxTierChanges = 100
)

// Statement is an owner's traffic in one month of its cycle.
type Statement struct {
	StartMs int64 `cbor:"1,keyasint"`
	EndMs   int64 `cbor:"2,keyasint"`
	// Month is the one that it starts in, in its cycle's zone, from 0 in January 1970.
	Month    int32      `cbor:"3,keyasint"`
	Admitted int64      `cbor:"4,keyasint,omitempty"`
	Refused  int64      `cbor:"5,keyasint,omitempty"`
	Used     int64      `cbor:"6,keyasint,omitempty"` // the cost of those admitted
	Tiers    []TierFrom `cbor:"7,keyasint,omitempty"`

	Units limiter.Amounts `cbor:"8,keyasint,omitempty"`
	Holds int64           `cbor:"9,keyasint,omitempty"` // that are still open
}

// TierFrom is a tier that an owner had from some time. It is empty for none.
type TierFrom struct {
	_      struct{} `cbor:",toarray"`
	Tier   string
	FromMs int64
}

// One without traffic only remembers a change of tier, and is never shown.
func (st *Statement) hasTraffic() bool {
	return st.Admitted > 0 || st.Refused > 0 || st.Used > 0 || len(st.Units) > 0
}

// isFinal is derived from the log's time, so the turn of a month is no work at all.
func (st *Statement) isFinal(latestMs int64) bool {
	return latestMs >= st.EndMs+finalAfterMs && st.Holds == 0
}

// book is an owner's statements. Final ones are packed when the book is next touched.
type book struct {
	Open   []Statement      `cbor:"1,keyasint,omitempty"` // oldest first
	Closed packedStatements `cbor:"2,keyasint,omitempty"` // newest first
}

func (b *book) isUntidy(latestMs int64) bool {
	return len(b.Open) > 0 && b.Open[0].isFinal(latestMs) || len(b.Closed.since(latestMs-keptMs)) < len(b.Closed)
}

// book returns a draft of an owner's book, with the final statements at its start packed.
func (s *State) book(c *usageCell) *book {
	u := s.edit(c)
	b := &u.more().Book
	if !u.takes(ownBook) {
		return b
	}
	for ; len(b.Open) > 0 && b.Open[0].isFinal(s.latestMs); b.Open = b.Open[1:] {
		if b.Open[0].hasTraffic() {
			b.Closed = slices.Concat(packStatement(&b.Open[0]), b.Closed)
		}
	}
	b.Open, b.Closed = slices.Clone(b.Open), b.Closed.since(s.latestMs-keptMs)
	return b
}

// statement returns a draft of the statement that holds a time, or if that one is
// final, of the current one.
func (s *State) statement(o *owner, plan Plan, atMs int64) *Statement {
	b, fromMs := s.book(&o.usage), s.countedFromMs
	for last := range b.Closed.all(nil) {
		fromMs = max(fromMs, last.EndMs)
		break
	}
	if atMs < fromMs {
		atMs = max(s.latestMs, fromMs)
	}
	i, _ := slices.BinarySearchFunc(b.Open, atMs+1, func(st Statement, ms int64) int { return cmp.Compare(st.EndMs, ms) })
	if i < len(b.Open) && b.Open[i].StartMs <= atMs {
		if b.Open[i].isFinal(s.latestMs) { // behind one that a hold keeps open
			return s.statement(o, plan, s.latestMs)
		}
		return &b.Open[i]
	}

	cycle := plan.Cycle.Turns()
	span := cycle.Span(limiter.Month, atMs)
	st, tier := Statement{StartMs: max(span.StartMs, fromMs), EndMs: span.EndMs}, plan.Tier
	if i > 0 {
		st.StartMs = max(st.StartMs, b.Open[i-1].EndMs)
	}
	if i < len(b.Open) { // a late report: the tier is the one that the next statement began with
		next := &b.Open[i]
		if st.EndMs, tier = min(st.EndMs, next.StartMs), ""; len(next.Tiers) > 0 && next.Tiers[0].FromMs == next.StartMs {
			tier = next.Tiers[0].Tier
		}
	}
	if st.isFinal(s.latestMs) {
		return s.statement(o, plan, s.latestMs)
	}
	if st.Month = cycle.Month(st.StartMs); tier != "" {
		st.Tiers = []TierFrom{{Tier: tier, FromMs: st.StartMs}}
	}
	b.Open = slices.Insert(b.Open, i, st)
	return &b.Open[i]
}

// bill adds a count to its owner's history, and to the statement that holds a time.
// It returns that, or nil for a count that is only a key's last use.
func (s *State) bill(c *limiter.Count, t *limiter.Tally, today int32, atMs int64) *Statement {
	var o *owner
	switch {
	case c.LastUsedMs != 0 && t.Admitted == 0 && t.Refused == 0:
		return nil
	case c.Owner.IsOwner() && int(c.Owner.Serial()) < len(s.owners):
		o = s.owners[c.Owner.Serial()]
		u := s.edit(&o.usage)
		u.count(t, today)
		s.countDetail(u, c, today)
	case c.Keyspace != "":
		o = s.ensureOwner(OwnerName{Keyspace: c.Keyspace})
	default:
		return nil
	}
	st := s.statement(o, s.Policy().planOf(o.OwnerName, o.settings.Load()), atMs)
	st.Admitted, st.Refused, st.Used = st.Admitted+t.Admitted, st.Refused+t.Refused, limiter.Sum(st.Used, c.Used)
	st.Units = s.addAmounts(st.Units, c.Units)
	return st
}

// endStatement ends the open statement now, because the cycle changes. Without
// traffic there is nothing to end, and the next starts at the new cycle's turn.
func (s *State) endStatement(o *owner) {
	if more := o.usage.view(true).More; more == nil || len(more.Book.Open) == 0 {
		return
	}
	b := s.book(&o.usage)
	b.Open = slices.DeleteFunc(b.Open, func(st Statement) bool { return !st.hasTraffic() })
	if n := len(b.Open); n > 0 {
		last := &b.Open[n-1]
		last.EndMs = min(last.EndMs, max(s.latestMs, last.StartMs+1))
	}
}

func (s *State) noteTier(o *owner, from Plan, tier string) {
	st := s.statement(o, from, s.latestMs)
	kept := st.Tiers[:min(len(st.Tiers), maxTierChanges-1)]
	st.Tiers = append(slices.Clip(kept), TierFrom{Tier: tier, FromMs: max(s.latestMs, st.StartMs)})
}

// LatestMs is the latest time in any command. It decides which statements are final.
func (s *State) LatestMs() int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.latestMs
}

// Statements yields the owner's statements, newest first, each with whether it is
// final. Read latestMs first. Those that want refuses are not unpacked.
func (r *OwnerRecord) Statements(latestMs int64, want func(startMs int64, month int32) bool) iter.Seq2[Statement, bool] {
	return func(yield func(Statement, bool) bool) {
		b := value(r.Usage().More).Book
		for _, st := range slices.Backward(b.Open) {
			if st.hasTraffic() && st.EndMs >= latestMs-keptMs && want(st.StartMs, st.Month) && !yield(st, st.isFinal(latestMs)) {
				return
			}
		}
		for st := range b.Closed.all(want) {
			if st.EndMs < latestMs-keptMs || !yield(st, true) {
				return
			}
		}
	}
}
