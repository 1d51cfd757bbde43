package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/fsm/internal/usage"
	"github.com/keytoll/keytoll/limiter"
)

// payer is one whose limits a request must fit: a key, or else an owner.
type payer struct {
	key   *Key
	owner *owner
}

func (who payer) subject() limiter.Subject {
	if who.key != nil {
		return who.key.Subject()
	}
	return who.owner.subject()
}

func (who payer) cell() *usage.Cell {
	if who.key != nil {
		return &who.key.slot.Value
	}
	return &who.owner.usage
}

func (who payer) ownLimits() []limiter.Limit {
	if who.key != nil {
		return who.key.Limits
	}
	return value(who.owner.settings.Load()).Limits
}

// payers are those of one request, nearest first.
type payers []payer

// mostPayers is a key, its owner and those above.
const mostPayers = 2 + maxParents

// payersOf appends a key, its owner and the owners above.
func payersOf(list payers, k *Key) payers {
	if list = append(list, payer{key: k}); k.owner != nil {
		list = append(list, payer{owner: k.owner})
	}
	for o := range k.owner.above {
		list = append(list, payer{owner: o})
	}
	return list
}

// Rules appends the limits that bear on a key at a time: its tier's, its own,
// and then each owner's. It reports false if the policy lacks a tier of theirs,
// which means that the two were read on either side of a change.
func (p *Policy) Rules(rules []limiter.Rule, k *Key, nowMs int64) ([]limiter.Rule, bool) {
	return p.rules(rules, payersOf(make(payers, 0, mostPayers), k), nowMs, usage.Published)
}

// OwnRules is Rules without the owner's.
func (p *Policy) OwnRules(rules []limiter.Rule, k *Key, nowMs int64) ([]limiter.Rule, bool) {
	return p.rules(rules, payers{{key: k}}, nowMs, usage.Published)
}

// rules appends each payer's limits, with what is left of them.
func (p *Policy) rules(rules []limiter.Rule, all payers, nowMs int64, v usage.Version) (_ []limiter.Rule, ok bool) {
	ok = true
	for _, who := range all {
		var hasTier bool
		if who.key != nil {
			rules, hasTier = p.keyRules(rules, who.key, nowMs, v)
		} else {
			rules, hasTier = p.ownerRules(rules, who.owner, nowMs, v)
		}
		ok = ok && hasTier
	}
	return rules, ok
}

func (p *Policy) keyRules(rules []limiter.Rule, k *Key, nowMs int64, v usage.Version) ([]limiter.Rule, bool) {
	first := len(rules)
	rules, ok := p.appendLimits(rules, &limiter.Rule{Subject: k.Subject(), Generation: k.Generation, Epoch: k.Epoch}, k.Tier, k.Limits)
	u := p.readUsage(payer{key: k}, v, new(usage.Buffer))
	u.Balance(rules[first:], p.cycleOfKey(k), nowMs, p.boundsSums)
	return rules, ok
}

func (p *Policy) ownerRules(rules []limiter.Rule, o *owner, nowMs int64, v usage.Version) ([]limiter.Rule, bool) {
	settings := o.settings.Load()
	if settings == nil && !p.hasPlans {
		return rules, true
	}
	first, plan, own, u := len(rules), p.planOf(o.OwnerName, settings), value(settings), p.readUsage(payer{owner: o}, v, new(usage.Buffer))
	base := limiter.Rule{Subject: o.subject(), Generation: max(own.Generation, plan.Generation, u.Rarely().Generation), Epoch: u.Rarely().Epoch}
	rules, ok := p.appendLimits(rules, &base, plan.Tier, own.Limits)
	u.Balance(rules[first:], plan.Cycle.Turns(), nowMs, p.boundsSums)
	return rules, ok
}

// appendLimits appends a tier's limits, each replaced by the own limit of its name, and then the other own ones.
func (p *Policy) appendLimits(rules []limiter.Rule, base *limiter.Rule, tierName string, own []limiter.Limit) ([]limiter.Rule, bool) {
	first, tier := len(rules), p.tiers[tierName]
	if tier != nil {
		base.Generation = max(base.Generation, tier.Generation)
		for _, base.Limit = range tier.Limits {
			rules = append(rules, *base)
		}
	}
	for _, base.Limit = range own {
		if i := slices.IndexFunc(rules[first:], func(r limiter.Rule) bool { return r.Name == base.Name }); i >= 0 {
			rules[first+i] = *base
		} else {
			rules = append(rules, *base)
		}
	}
	return rules, tier != nil || tierName == ""
}

// payer finds a subject that there is. A key is unpacked into k.
func (r *records) payer(subject limiter.Subject, k *Key) payer {
	if o := r.owner(subject); o != nil {
		return payer{owner: o}
	}
	return payer{key: r.load(subject.Serial(), k)}
}

// rulesOf appends the limits of one key or owner, as the running command sees them.
func (tx *txn) rulesOf(rules []limiter.Rule, subject limiter.Subject) []limiter.Rule {
	rules, _ = tx.Policy().rules(rules, payers{tx.records.payer(subject, &tx.ruled)}, tx.nowMs, usage.Drafted)
	return rules
}
