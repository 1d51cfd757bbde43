// Package usage is what a key or an owner has spent: its ledgers, what holds have set
// aside of them, and its history.
//
// Each subject has a [Cell], which anyone may read with no lock. A command changes it
// only through a [Tx], which keeps a private [Draft] until it publishes.
package usage

import (
	"cmp"

	"github.com/keytoll/keytoll/fsm/internal/statement"
	"github.com/keytoll/keytoll/limiter"
)

// Usage is one version of what a subject has spent. It must not be written into.
type Usage struct {
	Ledgers    []limiter.Ledger `cbor:"1,keyasint,omitempty"`
	LastUsedMs int64            `cbor:"2,keyasint,omitempty"`
	Latest     DayCount         `cbor:"3,keyasint"`
	Earlier    PackedDays       `cbor:"4,keyasint,omitempty"`
	Details    *Details         `cbor:"5,keyasint,omitempty"` // nil for most keys; read it with Detailed
}

// Details are the part of a Usage that a key does without while each request costs 1 and passes.
type Details struct {
	Days        []dayDetail      `cbor:"4,keyasint,omitempty"`
	LastRefusal *limiter.Refusal `cbor:"5,keyasint,omitempty"`
	Book        statement.Book   `cbor:"6,keyasint,omitempty"` // an owner's statements
	Held        []held           `cbor:"7,keyasint,omitempty"`
	// Rare is nil for most. It is embedded only to be stored beside these, so read it with Rarely:
	// a promoted field would panic.
	*Rare
}

// Rare are the details that ordinary traffic does not change.
type Rare struct {
	// Epoch and Generation are an owner's: the revisions at which its usage was
	// last reset, and at which that or the loss of its settings last changed its limits.
	Epoch      uint64 `cbor:"1,keyasint,omitempty"`
	Generation uint64 `cbor:"2,keyasint,omitempty"`

	Extended  []extension `cbor:"3,keyasint,omitempty"`
	Alerted   []alerted   `cbor:"8,keyasint,omitempty"`
	Shortages []shortage  `cbor:"9,keyasint,omitempty"`

	// CaughtUp is the revision of the latest change to many subjects that this one has had.
	CaughtUp uint64 `cbor:"11,keyasint,omitempty"`

	Options *Options `cbor:"12,keyasint,omitempty"`
}

var noRare Rare

// Rarely is never nil.
func (u *Usage) Rarely() *Rare {
	if u.Details == nil || u.Details.Rare == nil {
		return &noRare
	}
	return u.Details.Rare
}

// Options are the details of features that most subjects never use.
type Options struct {
	Packs  Packs      `cbor:"1,keyasint,omitzero"`
	Low    []LedgerID `cbor:"2,keyasint,omitempty"` // the quotas that are below their AlertBelow
	Resets []reset    `cbor:"3,keyasint,omitempty"`
}

var noOptions Options

func (u *Usage) options() *Options { return cmp.Or(u.Rarely().Options, &noOptions) }

var noDetails Details

// Detailed is never nil.
func (u *Usage) Detailed() *Details {
	if u.Details == nil {
		return &noDetails
	}
	return u.Details
}

// LedgerID names one of a subject's ledgers. With the window Concurrent, it
// stands for its open holds that name a unit, or with no name, for all of them.
type LedgerID struct {
	_      struct{} `cbor:",toarray"`
	Name   string
	Window limiter.Window
	Period int32
}

func idOf(l *limiter.Ledger) LedgerID {
	return LedgerID{Name: l.Name, Window: l.Window, Period: l.Period}
}

// LedgerOf names the ledger that a rule spends from.
func LedgerOf(r *limiter.Rule) LedgerID {
	if !r.Window.HasLedger() {
		return OpenHoldsOf(r.Unit())
	}
	return LedgerID{Name: r.LedgerName(), Window: r.Window, Period: r.Period}
}

// Rule is one that spends from the ledger, and has no size.
func (id LedgerID) Rule(subject limiter.Subject) limiter.Rule {
	r := limiter.Rule{Limit: limiter.Limit{Name: id.Name, Window: id.Window}, Subject: subject, Period: id.Period}
	if unit := limiter.UnitOf(r.Name); unit != "" {
		r.Name, r.Ledger = r.Name[:len(r.Name)-len(unit)-1], r.Name
	}
	return r
}

// LedgerAt names the ledger that a report is about.
func LedgerAt(ref limiter.Ref) LedgerID {
	if limiter.IsPack(ref.Name) {
		return packLedger(ref.Name)
	}
	return LedgerID{Name: ref.Name, Window: ref.Window, Period: ref.Period}
}

// Find returns nil for a ledger that has not been opened.
func (u *Usage) Find(id LedgerID) *limiter.Ledger {
	for i := range u.Ledgers {
		if l := &u.Ledgers[i]; l.Period == id.Period && l.Window == id.Window && l.Name == id.Name {
			return l
		}
	}
	return nil
}

// Ledger is Find, with an empty ledger for none.
func (u *Usage) Ledger(id LedgerID) limiter.Ledger {
	if l := u.Find(id); l != nil {
		return *l
	}
	return limiter.Ledger{}
}

// MostCounted is what a quota may come to, even one that is not enforced. It is half of where sums stop.
const MostCounted = 1 << 60

// Balance fills in the subject's rules with what its ledgers say at a time. Rate limits have none here.
func (u *Usage) Balance(rules []limiter.Rule, cycle *limiter.Cycle, nowMs int64, boundsSums bool) {
	options := u.Rarely().Options
	for i := range rules {
		r := &rules[i]
		if r.Remaining = r.Size; options != nil {
			resetAt := u.ResetAt(r.LedgerName())
			r.Generation, r.Epoch = max(r.Generation, resetAt), max(r.Epoch, resetAt)
		}
		if !r.Window.IsQuota() {
			r.ResetAtMs, r.OnHold = nowMs+int64(r.Window)*1000, u.Held(r)
			continue
		}
		name := r.LedgerName()
		span := u.span(name, r.Window, cycle, nowMs)
		r.Period, r.StartMs, r.ResetAtMs = span.Period, span.StartMs, span.EndMs
		held, used, lost := u.Held(r), int64(0), int64(0)
		if l := u.Find(LedgerID{Name: name, Window: r.Window, Period: r.Period}); l != nil {
			r.Remaining, r.Held, used, lost = l.Remaining(r.Size), l.Held, l.Used, l.Lost
		}
		if boundsSums && used+held >= MostCounted {
			r.Soft = false
		}
		r.OnHold = min(held, r.Remaining)
		if r.Remaining -= r.OnHold; options != nil && options.Packs.Count > 0 && r.Window.HasLedger() {
			u.addPacks(r, used+lost, held, cycle, nowMs)
		}
	}
}
