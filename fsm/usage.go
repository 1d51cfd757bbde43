package fsm

import (
	"slices"
	"sync/atomic"

	"github.com/keytoll/keytoll/limiter"
)

const (
	// ledgerGraceMs keeps a period's ledger after its end, for nodes whose
	// clocks are a little behind.
	ledgerGraceMs = 60 * 60 * 1000
	// maxLedgers bounds a subject's ledgers, which renamed limits leave behind.
	maxLedgers = 64
)

// Usage is one version of what a key or an owner has spent.
type Usage struct {
	Ledgers    []limiter.Ledger `cbor:"1,keyasint,omitempty"`
	LastUsedMs int64            `cbor:"2,keyasint,omitempty"`
	Latest     DayCount         `cbor:"3,keyasint"`
	Earlier    packedDays       `cbor:"4,keyasint,omitempty"`
	More       *more            `cbor:"5,keyasint,omitempty"`

	own parts
}

// parts are those of a draft that it has copied, and so may write into. A Settle
// may change one owner's a thousand times.
type parts uint8

const (
	ownMore parts = 1 << iota
	ownDays
	ownBook
	ownReserves
)

// takes reports whether the draft has yet to copy a part, which the caller must then do.
func (u *Usage) takes(part parts) bool {
	had := u.own&part != 0
	u.own |= part
	return !had
}

// more is the part of a Usage that format 2 added, and that most keys do without.
type more struct {
	// Epoch and Generation are an owner's: the revisions at which its usage was
	// last reset, and at which that or the loss of its settings last changed its limits.
	Epoch      uint64 `cbor:"1,keyasint,omitempty"`
	Generation uint64 `cbor:"2,keyasint,omitempty"`

	Extended    []extension      `cbor:"3,keyasint,omitempty"`
	Days        []dayDetail      `cbor:"4,keyasint,omitempty"`
	LastRefusal *limiter.Refusal `cbor:"5,keyasint,omitempty"`
	Book        book             `cbor:"6,keyasint,omitempty"` // an owner's statements
	Reserved    []reserve        `cbor:"7,keyasint,omitempty"`
	Marks       []mark           `cbor:"8,keyasint,omitempty"`
}

// more returns a draft's own copy. Its lists are still shared: replace them.
func (u *Usage) more() *more {
	if u.takes(ownMore) {
		u.More = new(value(u.More))
	}
	return u.More
}

// Ledger returns the ledger that a rule spends from. Before the first charge
// it is an empty one.
func (u *Usage) Ledger(r *limiter.Rule) limiter.Ledger {
	if l := u.find(r.LedgerName(), r.Window, r.Period); l != nil {
		return *l
	}
	return limiter.Ledger{}
}

func (u *Usage) find(name string, window limiter.Window, period int32) *limiter.Ledger {
	for i := range u.Ledgers {
		if l := &u.Ledgers[i]; l.Period == period && l.Window == window && l.Name == name {
			return l
		}
	}
	return nil
}

// open returns a draft's ledger, and starts it if need be. inUse tells which
// ledgers may not make room for it.
func (u *Usage) open(ref limiter.Ref, inUse func(*limiter.Ledger) bool) *limiter.Ledger {
	if l := u.find(ref.Name, ref.Window, ref.Period); l != nil {
		return l
	}
	if len(u.Ledgers) >= maxLedgers {
		if i := slices.IndexFunc(u.Ledgers, func(l limiter.Ledger) bool { return !inUse(&l) }); i >= 0 {
			u.Ledgers = slices.Delete(u.Ledgers, i, i+1)
		}
	}
	u.Ledgers = append(u.Ledgers, limiter.Ledger{Name: ref.Name, Window: ref.Window, Period: ref.Period})
	return &u.Ledgers[len(u.Ledgers)-1]
}

func (u *Usage) isOver(l *limiter.Ledger, nowMs int64) bool {
	end := l.Window.EndMs(l.Period)
	if u.More != nil {
		for _, e := range u.More.Extended {
			if e.Period == l.Period && e.Window == l.Window && e.Name == l.Name {
				end = e.EndMs
			}
		}
	}
	return end != 0 && nowMs >= end+ledgerGraceMs
}

// hasOld reports whether dropOld would drop anything.
func (u *Usage) hasOld(nowMs int64) bool {
	for i := range u.Ledgers {
		if u.isOver(&u.Ledgers[i], nowMs) {
			return true
		}
	}
	return u.hasOldDays(limiter.Day.Period(nowMs))
}

func (u *Usage) dropOld(nowMs int64) {
	u.Ledgers = slices.DeleteFunc(u.Ledgers, func(l limiter.Ledger) bool { return u.isOver(&l, nowMs) })
	u.dropMarks()
	if today := limiter.Day.Period(nowMs); u.hasOldDays(today) {
		u.setDays(u.days(), today)
	}
	isOver := func(e extension) bool { return nowMs >= e.EndMs+ledgerGraceMs }
	if u.More != nil && slices.ContainsFunc(u.More.Extended, isOver) {
		u.more().Extended = slices.DeleteFunc(slices.Clone(u.More.Extended), isOver)
	}
}

// reset drops a draft's ledgers, along with what nodes hold of them.
func (u *Usage) reset() {
	if u.Ledgers = nil; u.More != nil {
		more := u.more()
		more.Extended, more.Marks = nil, nil
	}
}

// usageCell holds a subject's usage. A command edits a private draft, which is
// published when the command ends.
type usageCell struct {
	current atomic.Pointer[packedUsage]
	draft   *Usage
}

// read is the usage as published, or with drafts, what the running command has made of it so far.
//
//go:noinline
func (c *usageCell) read(drafts bool, room *ledgerRoom) Usage {
	if drafts && c.draft != nil {
		return *c.draft
	}
	return c.current.Load().unpack(room)
}

// view is small enough to be inlined, as long as read is not, so its result can stay on the caller's stack.
func (c *usageCell) view(drafts bool) *Usage { return new(c.read(drafts, new(ledgerRoom))) }

func (c *usageCell) load() *Usage { return c.view(false) }

// mostSpare bounds the drafts that are kept to be used again.
const mostSpare = 8192

func (s *State) edit(c *usageCell) *Usage {
	if c.draft != nil {
		return c.draft
	}
	if last := len(s.spare) - 1; last >= 0 {
		c.draft, s.spare = s.spare[last], s.spare[:last]
	} else {
		c.draft = new(Usage)
	}
	own := c.draft.Ledgers[:0]
	*c.draft = c.current.Load().unpack(&s.ledgerRoom)
	c.draft.Ledgers = append(own, c.draft.Ledgers...)
	c.draft.dropOld(s.nowMs)
	s.drafts = append(s.drafts, c)
	return c.draft
}

func (s *State) publishDrafts() {
	for _, c := range s.drafts {
		if s.store(c, c.draft); len(s.spare) < mostSpare {
			s.spare = append(s.spare, c.draft)
		}
		c.draft = nil
	}
	s.drafts = s.drafts[:0]
}

// cell finds a subject's usage. It returns nil if there is no such subject.
func (s *State) cell(subject limiter.Subject) *usageCell {
	switch serial := subject.Serial(); {
	case subject.IsKey():
		if slot, key := s.slots.at(serial); slot != nil && limiter.KeySubject(serial).InLife(key.rare.life) == subject {
			return &slot.usage
		}
	case subject.IsOwner() && int(serial) < len(s.owners):
		return &s.owners[serial].usage
	}
	return nil
}

// subjects yields every key and owner.
func (s *State) subjects(yield func(limiter.Subject) bool) {
	for serial := range uint32(s.slots.end) {
		if slot, key := s.slots.at(serial); slot != nil && !yield(limiter.KeySubject(serial).InLife(key.rare.life)) {
			return
		}
	}
	for _, o := range s.owners {
		if !yield(o.subject()) {
			return
		}
	}
}

// tidy drops old windows from the next few subjects. Busy ones drop theirs as
// they go; this reaches the idle ones without ever visiting all at once.
func (s *State) tidy() {
	const step = 16
	for range step {
		s.tidyNext++
		if slot, _ := s.slots.at(uint32(s.tidyNext % uint64(s.slots.end+1))); slot != nil && slot.usage.load().hasOld(s.nowMs) {
			s.edit(&slot.usage)
		}
		if serial := s.tidyNext % uint64(len(s.owners)+1); serial < uint64(len(s.owners)) {
			c := &s.owners[serial].usage
			if c.load().hasOld(s.nowMs) {
				s.edit(c)
			}
			if more := c.view(true).More; more != nil && more.Book.isUntidy(s.latestMs) {
				s.book(c)
			}
		}
	}
}
