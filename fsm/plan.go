package fsm

import (
	"cmp"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// maxZones bounds the versions of time zones that are kept. There are about 600 zones.
const maxZones = 4096

// Plan is what an owner is sold, or what a keyspace gives its owners.
type Plan struct {
	Tier  string `cbor:"1,keyasint,omitempty"`
	Cycle *Cycle `cbor:"2,keyasint,omitempty"`

	Metadata string `cbor:"3,keyasint,omitempty"` // an owner's: a JSON object
	// PurgeAfter and Generation are a keyspace's. The latter is the revision at which Tier last changed.
	PurgeAfter Duration `cbor:"4,keyasint,omitzero"`
	Generation uint64   `cbor:"5,keyasint,omitempty"`
}

// Duration is a span of time, and how its author wrote it.
type Duration struct {
	_    struct{} `cbor:",toarray"`
	Ms   int64
	Text string
}

// Cycle says when quotas and statements turn.
type Cycle struct {
	Timezone string `cbor:"1,keyasint"`
	AnchorMs *int64 `cbor:"2,keyasint,omitzero"`
	// LocalAnchorMs is what the zone's clocks showed at the anchor.
	LocalAnchorMs int64 `cbor:"3,keyasint"`
	// A command carries the zone's Rules. The state keeps each version once, and has its place.
	Rules *limiter.Zone `cbor:"4,keyasint,omitempty"`
	Zone  int           `cbor:"5,keyasint,omitempty"`

	turns *limiter.Cycle
}

// PlanChange replaces the fields that are not nil.
type PlanChange struct {
	Tier       *string   `cbor:"1,keyasint,omitzero"`
	Cycle      *Cycle    `cbor:"2,keyasint,omitzero"` // with no Timezone, it clears
	Metadata   *string   `cbor:"3,keyasint,omitzero"`
	PurgeAfter *Duration `cbor:"4,keyasint,omitzero"`
}

// OnlyClears reports whether the change does nothing where there is no plan.
func (c *PlanChange) OnlyClears() bool {
	return value(c.Tier) == "" && value(c.Cycle).Timezone == "" && value(c.Metadata) == "" && value(c.PurgeAfter).Ms == 0
}

// Turns is nil for no cycle.
func (c *Cycle) Turns() *limiter.Cycle {
	if c == nil {
		return nil
	}
	return c.turns
}

func (c *Cycle) isSpelledAs(other *Cycle) bool {
	return c != nil && other != nil && c.Timezone == other.Timezone &&
		(c.AnchorMs == nil) == (other.AnchorMs == nil) && value(c.AnchorMs) == value(other.AnchorMs)
}

// resolve reports false if the state lacks the cycle's zone.
func (s *State) resolve(p *Plan) bool {
	if p == nil || p.Cycle == nil {
		return true
	}
	c := p.Cycle
	if c.Zone < 0 || c.Zone >= len(s.zones) {
		return false
	}
	c.turns = &limiter.Cycle{Zone: *s.zones[c.Zone], AnchorMs: c.LocalAnchorMs}
	return true
}

func (s *State) findZone(z *limiter.Zone) int {
	return slices.IndexFunc(s.zones, func(known *limiter.Zone) bool {
		return known.OffsetMs == z.OffsetMs && slices.Equal(known.Shifts, z.Shifts)
	})
}

// checkPlan comes before changePlan. tierField is what the API calls the tier.
func (s *State) checkPlan(c *PlanChange, tierField string) *Fault {
	switch tier, cycle := value(c.Tier), value(c.Cycle); {
	case tier != "" && s.Policy().Tier(tier) == nil:
		return Faultf(FaultInvalid, "%s: there is no tier %q; create it first", tierField, tier)
	case cycle.Timezone != "" && len(s.zones) >= maxZones && s.findZone(cmp.Or(cycle.Rules, new(limiter.Zone))) < 0:
		return Faultf(FaultConflict, "cycle.timezone: the cluster has %d versions of time zones, which is the most; use one of those", maxZones)
	}
	return nil
}

// changePlan returns nil for a plan with nothing in it.
func (s *State) changePlan(old *Plan, c *PlanChange) *Plan {
	p := value(old)
	p.Tier, p.Metadata, p.PurgeAfter = s.intern(*cmp.Or(c.Tier, &p.Tier)), *cmp.Or(c.Metadata, &p.Metadata), *cmp.Or(c.PurgeAfter, &p.PurgeAfter)
	if c.Cycle != nil {
		p.Cycle = s.changeCycle(p.Cycle, *c.Cycle)
	}
	if p == (Plan{}) {
		return nil
	}
	return &p
}

// changeCycle takes newer rules for a cycle that is given again, but only if
// they move no current period. Two nodes' databases may differ for a while.
func (s *State) changeCycle(old *Cycle, c Cycle) *Cycle {
	if c.Timezone == "" {
		return nil
	}
	rules := cmp.Or(c.Rules, new(limiter.Zone))
	if c.Zone = s.findZone(rules); c.Zone < 0 {
		c.Zone, s.zones = len(s.zones), append(s.zones, rules)
	}
	c.Rules, c.Timezone = nil, s.intern(c.Timezone)
	s.resolve(&Plan{Cycle: &c})
	if c.isSpelledAs(old) && (c.Zone == old.Zone || !s.turnAlike(old, &c)) {
		return old
	}
	return &c
}

// turnAlike reports whether two cycles' current periods are the same.
func (s *State) turnAlike(a, b *Cycle) bool {
	return a == b || !slices.ContainsFunc([]limiter.Window{limiter.Day, limiter.Week, limiter.Month, limiter.Year}, func(w limiter.Window) bool {
		one, other := a.Turns().Span(w, s.nowMs), b.Turns().Span(w, s.nowMs)
		return one.StartMs != other.StartMs || one.EndMs != other.EndMs
	})
}

// inherit returns the plan that holds for an owner: its own tier and cycle, or else its keyspace's.
func inherit(owner string, own, keyspace *Plan) Plan {
	p := value(own)
	if keyspace == nil {
		return p
	}
	if p.Generation, p.Cycle = keyspace.Generation, cmp.Or(p.Cycle, keyspace.Cycle); p.Tier == "" && owner != "" {
		p.Tier = keyspace.Tier
	}
	return p
}

func (p *Policy) planOf(name OwnerName, settings *OwnerSettings) Plan {
	var own, shared *Plan
	if settings != nil {
		own = settings.Plan
	}
	if p.hasPlans {
		if ks := p.keyspaces[name.Keyspace]; ks != nil {
			shared = ks.Plan
		}
	}
	return inherit(name.Owner, own, shared)
}

func (p *Policy) planOfKey(k *Key) Plan {
	if k.owner == nil {
		return p.planOf(OwnerName{Keyspace: k.Keyspace}, nil)
	}
	return p.planOf(k.owner.OwnerName, k.owner.settings.Load())
}

// cycleOfKey is planOfKey's cycle. Every decision asks twice, so it copies no plan.
func (p *Policy) cycleOfKey(k *Key) *limiter.Cycle {
	if k.owner != nil {
		if own := k.owner.settings.Load(); own != nil && own.Plan != nil && own.Plan.Cycle != nil {
			return own.Plan.Cycle.turns
		}
	}
	if p.hasPlans {
		if ks := p.keyspaces[k.Keyspace]; ks != nil && ks.Plan != nil {
			return ks.Plan.Cycle.Turns()
		}
	}
	return nil
}

// TierOf is a key's tier, or else its owner's.
func (p *Policy) TierOf(k *Key) string {
	if k.Tier != "" {
		return k.Tier
	}
	return p.planOfKey(k).Tier
}

// Caller is whom a key's requests are counted for.
func (p *Policy) Caller(k *Key) limiter.Caller {
	return limiter.Caller{Key: k.Subject(), Owner: k.ownerSubject(), Keyspace: k.Keyspace, Cycle: p.cycleOfKey(k)}
}

// replan takes an owner's statement, quotas and keys from one plan to another.
// Publish the drafts before the plan, so that no decision sees a fresh period.
func (s *State) replan(o *owner, from, to Plan) {
	if !s.turnAlike(from.Cycle, to.Cycle) {
		s.endStatement(o)
	} else if from.Tier != to.Tier {
		s.noteTier(o, from, to.Tier)
	}
	if from.Cycle == to.Cycle {
		return
	}
	s.runOn(&o.usage, from.Cycle, to.Cycle)
	for _, serial := range o.keys {
		slot, _ := s.slots.at(serial)
		s.runOn(&slot.usage, from.Cycle, to.Cycle)
	}
}

// extension keeps a quota in a period of its old cycle.
type extension struct {
	_              struct{} `cbor:",toarray"`
	Name           string
	Window         limiter.Window
	Period         int32
	StartMs, EndMs int64
}

// span is the period that a quota is in at a time.
func (u *Usage) span(name string, w limiter.Window, cycle *limiter.Cycle, nowMs int64) limiter.Span {
	if u.More != nil {
		for _, e := range u.More.Extended {
			if e.Window == w && e.Name == name && nowMs < e.EndMs {
				return limiter.Span{Period: e.Period, StartMs: e.StartMs, EndMs: e.EndMs}
			}
		}
	}
	return cycle.Span(w, nowMs)
}

// mostLateMs is longer than any command takes to commit.
const mostLateMs = 10 * 60 * 1000

// runOn keeps a change of cycle from handing out a fresh quota. One that has
// usage goes on to the new cycle's first turn at or after its old end.
func (s *State) runOn(c *usageCell, from, to *Cycle) {
	u := c.view(true)
	var extended []extension
	// A change that was slow to commit, or has a slow clock, may come after requests of the next period.
	for _, atMs := range []int64{min(s.latestMs, s.nowMs+mostLateMs), s.nowMs} {
		for _, l := range u.Ledgers {
			old := u.span(l.Name, l.Window, from.Turns(), atMs)
			isUsed := l.Window != limiter.Total && l.Period == old.Period && (l.Used+l.Lost > 0 || len(l.Held) > 0 || u.reserved(idOf(&l)) > 0)
			if isUsed && !slices.ContainsFunc(extended, func(e extension) bool { return e.Name == l.Name && e.Window == l.Window }) {
				end := to.Turns().Span(l.Window, old.EndMs-1).EndMs
				extended = append(extended, extension{Name: l.Name, Window: l.Window, Period: l.Period, StartMs: old.StartMs, EndMs: end})
			}
		}
	}
	if len(extended) > 0 || u.More != nil && len(u.More.Extended) > 0 {
		s.edit(c).more().Extended = extended
	}
}
