package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/fsm/internal/format"
	"github.com/keytoll/keytoll/fsm/internal/usage"
	"github.com/keytoll/keytoll/limiter"
)

// sweep is a change to many keys or owners. If they are too many for one command, it takes
// effect all the same: the Policy lists it until Settles have visited them all, in steps.
//
// Until then, whoever reads a subject's usage applies the listed sweeps to a copy, and a
// command that changes the subject first does so for good. Each usage notes the revision
// that it has caught up with, so every sweep is applied to it once, and in order.
type sweep struct {
	Revision uint64 `cbor:"1,keyasint"`
	Format   int    `cbor:"2,keyasint"`
	Clock    clock  `cbor:"3,keyasint"`

	// It covers one of these: a keyspace's keys and owners, an owner's keys, or the keys and owners on a tier. ReturnsLost covers all.
	Keyspace string          `cbor:"4,keyasint,omitempty"`
	Owner    limiter.Subject `cbor:"5,keyasint,omitempty"`
	Tier     string          `cbor:"6,keyasint,omitempty"`
	// Family narrows a keyspace to one owner's keys, and the owners below it with theirs.
	Family limiter.Subject `cbor:"16,keyasint,omitempty"`
	// Owners is how many there were. Later ones are not covered.
	Owners uint32 `cbor:"7,keyasint,omitempty"`

	// What it does to them.
	Replan      *replan  `cbor:"8,keyasint,omitempty"`
	Drops       []string `cbor:"9,keyasint,omitempty"` // these ledgers, whose limits count another unit now
	Clears      bool     `cbor:"10,keyasint,omitempty"`
	Revokes     bool     `cbor:"11,keyasint,omitempty"`
	Watches     bool     `cbor:"12,keyasint,omitempty"` // for thresholds
	ReturnsLost bool     `cbor:"15,keyasint,omitempty"`

	// Next is, for an owner's keys, the serial number to go on from. The other sweeps go round
	// together, and it is where this one joined them, to which it must come back in a later Lap.
	Next uint32 `cbor:"13,keyasint,omitempty"`
	Lap  uint64 `cbor:"14,keyasint,omitempty"`
}

// replan is a keyspace's or an owner's move from one plan to another.
type replan struct {
	From     Plan `cbor:"1,keyasint"`
	To       Plan `cbor:"2,keyasint"`
	NewCycle bool `cbor:"3,keyasint,omitempty"`
	// HadCycle says that the owner had a cycle of its own before.
	HadCycle bool `cbor:"4,keyasint,omitempty"`
}

func (s *sweep) covers(who payer, p *Policy) bool {
	if s.ReturnsLost {
		return true
	}
	if k := who.key; s.Family != 0 && k != nil {
		return k.ownerSubject() == s.Family || k.owner.isBelow(s.Family)
	} else if s.Family != 0 {
		return who.owner.serial < s.Owners && who.owner.isBelow(s.Family)
	}
	if k := who.key; k != nil {
		return s.Owner != 0 && s.Owner == k.ownerSubject() || s.Keyspace == k.Keyspace || s.Tier != "" && s.Tier == k.Tier
	}
	o := who.owner
	return o.serial < s.Owners && (s.Keyspace == o.Keyspace || s.Tier != "" && s.Tier == p.planOf(o.OwnerName, o.settings.Load()).Tier)
}

// applyTo changes the usage of a subject that it covers. later are the sweeps that came after it.
func (s *sweep) applyTo(who payer, u usage.Editable, later []*sweep) {
	// Whether an owner is in use may change before a sweep reaches it, so only the older formats go by that.
	isAny := format.Sweeps.In(s.Format) || !who.cell().IsBlank()
	switch r, o := s.Replan, who.owner; {
	case s.ReturnsLost:
		if slices.ContainsFunc(u.View().Ledgers, func(l limiter.Ledger) bool { return l.Lost > 0 }) {
			ledgers := u.Edit().Ledgers
			for i := range ledgers {
				ledgers[i].Lost = 0
			}
		}
	case len(s.Drops) > 0:
		own := who.ownLimits()
		isDropped := func(l limiter.Ledger) bool {
			return slices.Contains(s.Drops, l.Name) && !slices.ContainsFunc(own, func(kept limiter.Limit) bool { return kept.LedgerName() == l.Name })
		}
		if slices.ContainsFunc(u.View().Ledgers, isDropped) {
			u.Edit().Drop(isDropped)
		}
	case s.Clears && o != nil && format.OwnerResets.In(s.Format) && (isAny || o.settings.Load() != nil):
		s.endStatement(u)
		u.Edit().ClearOwner(s.Revision)
	case r == nil:
	case s.Family != 0 && o != nil:
		s.replanOwner(u, r.From, r.To, true)
	case o != nil && (isAny || o.exists()):
		own := value(o.settings.Load()).Plan
		s.replanOwner(u, inherit(o.Owner, own, &r.From), inherit(o.Owner, own, &r.To), r.NewCycle && own.topCycle() == nil)
	case o == nil && r.NewCycle && (s.Owner != 0 || s.Family != 0 || !hadOwnCycle(who.key.owner, later)):
		s.moveQuotas(u, r.From.Cycle, r.To.Cycle)
	}
}

// hadOwnCycle reports whether an owner, which may be nil, had one before some sweeps.
func hadOwnCycle(o *owner, later []*sweep) bool {
	if o == nil {
		return false
	}
	for _, s := range later {
		if s.Owner == o.subject() && s.Replan != nil {
			return s.Replan.HadCycle
		}
	}
	return o.plan().topCycle() != nil
}

// replanOwner takes an owner's statement and quotas from one plan to another.
func (s *sweep) replanOwner(u usage.Editable, from, to Plan, newCycle bool) {
	if from.parent() != to.parent() {
		u.Edit().Book(s.Clock.Clock).ChangeParent(from.forStatements(), s.Clock.Clock)
	} else if !turnAlike(from.Cycle, to.Cycle, s.Clock.NowMs) {
		s.endStatement(u)
	} else if from.Tier != to.Tier {
		u.Edit().Book(s.Clock.Clock).ChangeTier(from.forStatements(), to.Tier, s.Clock.Clock)
	}
	if newCycle {
		s.moveQuotas(u, from.Cycle, to.Cycle)
	}
}

func (s *sweep) moveQuotas(u usage.Editable, from, to *Cycle) {
	usage.CycleChange{From: from.Turns(), To: to.Turns(), NowMs: s.Clock.NowMs, LatestMs: s.Clock.LatestMs, Format: s.Format}.ApplyTo(u)
}

func (s *sweep) endStatement(u usage.Editable) {
	if len(u.View().Detailed().Book.Open) > 0 {
		u.Edit().Book(s.Clock.Clock).End(s.Clock.Clock)
	}
}

func (p *Policy) isSweeping(matches func(*sweep) bool) bool {
	return slices.ContainsFunc(p.sweeps, matches)
}

// caughtUp returns a subject's usage with the listed sweeps applied to it, or nil if none has to be.
func (p *Policy) caughtUp(who payer, v usage.Version) (d *usage.Draft) {
	cell := who.cell()
	had := cell.View(v).Rarely().CaughtUp
	for i, s := range p.sweeps {
		if s.Revision <= had || !s.covers(who, p) {
			continue
		}
		if d == nil {
			d = cell.Copy()
		}
		if s.Revision > d.Rarely().CaughtUp { // a command may have applied it since the first look
			s.applyTo(who, d, p.sweeps[i+1:])
		}
	}
	return d
}

// readUsage is how a subject's usage is read. It allocates only if a sweep has yet to reach it.
func (p *Policy) readUsage(who payer, v usage.Version, buffer *usage.Buffer) usage.Usage {
	if len(p.sweeps) > 0 {
		if d := p.caughtUp(who, v); d != nil {
			return d.Usage
		}
	}
	return who.cell().Read(v, buffer)
}
