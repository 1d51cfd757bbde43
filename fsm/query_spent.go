package fsm

import (
	"github.com/keytoll/keytoll/fsm/internal/usage"
	"github.com/keytoll/keytoll/limiter"
)

// MayHaveSpent reports false if no quota of the key's own or of its tier has that share
// gone. It works out no period, so it costs much less than the rules that it saves.
func (p *Policy) MayHaveSpent(k *Key, u *Usage, share float64) bool {
	return p.mayHaveSpent(k.Tier, k.Limits, u, share)
}

// KeyOwner is a key's owner or one above it. Unlike an OwnerRecord, it costs nothing to make.
type KeyOwner struct{ owner *owner }

// Owners yields the key's owner, if it has one, and then those above.
func (k *Key) Owners(yield func(KeyOwner) bool) {
	if k.owner == nil || !yield(KeyOwner{k.owner}) {
		return
	}
	for o := range k.owner.above {
		if !yield(KeyOwner{o}) {
			return
		}
	}
}

// Subject is whom the owner's limits count.
func (o KeyOwner) Subject() limiter.Subject { return o.owner.subject() }

// Usage is the owner's usage as it stands now.
func (o KeyOwner) Usage() *Usage { return viewOf(&o.owner.usage) }

// OwnerRules appends the limits of one owner alone.
func (p *Policy) OwnerRules(rules []limiter.Rule, o KeyOwner, nowMs int64) []limiter.Rule {
	rules, _ = p.ownerRules(rules, o.owner, nowMs, usage.Published)
	return rules
}

// MayHaveSpent is the policy's, for an owner's limits. Packs only make a quota larger, so it can leave them out.
func (o KeyOwner) MayHaveSpent(p *Policy, share float64) bool {
	settings := o.owner.settings.Load()
	if settings == nil && !p.hasPlans {
		return false
	}
	return p.mayHaveSpent(p.planOf(o.owner.OwnerName, settings).Tier, value(settings).Limits, o.Usage(), share)
}

func (p *Policy) mayHaveSpent(tierName string, own []limiter.Limit, u *Usage, share float64) bool {
	if u.OpenHolds() > 0 || u.hasSpent(own, share) {
		return true
	}
	tier := p.tiers[tierName]
	return tier != nil && u.hasSpent(tier.Limits, share)
}

// hasSpent looks at the ledgers of every period that is kept.
func (u *Usage) hasSpent(limits []limiter.Limit, share float64) bool {
	for i := range limits {
		limit := &limits[i]
		for j := range u.Ledgers {
			if l := &u.Ledgers[j]; l.Window == limit.Window && float64(l.Used+l.Lost) >= share*float64(limit.Size) && l.Name == limit.LedgerName() {
				return true
			}
		}
	}
	return false
}
