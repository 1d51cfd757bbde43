package fsm

import "github.com/keytoll/keytoll/limiter"

// MayHaveSpent reports false if no quota of the key's own or of its tier has that share
// gone. It works out no period, so it costs much less than the rules that it saves.
func (p *Policy) MayHaveSpent(k *Key, u *Usage, share float64) bool {
	return p.mayHaveSpent(k.Tier, k.Limits, u, share)
}

// OwnerMayHaveSpent is MayHaveSpent for the limits of the key's owner, which it must have.
func (p *Policy) OwnerMayHaveSpent(k *Key, share float64) bool {
	settings := k.owner.settings.Load()
	if settings == nil && !p.hasPlans {
		return false
	}
	return p.mayHaveSpent(p.planOf(k.owner.OwnerName, settings).Tier, value(settings).Limits, k.OwnerUsage(), share)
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
