package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// Rules appends the limits that bear on a key at a time: its tier's, its own,
// and then its owner's. It reports false if the policy lacks a tier of theirs,
// which means that the two were read on either side of a change.
func (p *Policy) Rules(rules []limiter.Rule, k *Key, nowMs int64) ([]limiter.Rule, bool) {
	return p.rules(rules, k, nowMs, false)
}

func (p *Policy) rules(rules []limiter.Rule, k *Key, nowMs int64, drafts bool) ([]limiter.Rule, bool) {
	rules, ok := p.ownRules(rules, k, nowMs, drafts)
	if k.owner == nil {
		return rules, ok
	}
	rules, ownerOK := p.ownerRules(rules, k.owner, nowMs, drafts)
	return rules, ok && ownerOK
}

func (p *Policy) ownRules(rules []limiter.Rule, k *Key, nowMs int64, drafts bool) ([]limiter.Rule, bool) {
	first := len(rules)
	rules, ok := p.appendLimits(rules, &limiter.Rule{Subject: k.Subject(), Generation: k.Generation, Epoch: k.Epoch}, k.Tier, k.Limits)
	balance(rules[first:], k.slot.usage.view(drafts), p.cycleOfKey(k), nowMs)
	return rules, ok
}

func (p *Policy) ownerRules(rules []limiter.Rule, o *owner, nowMs int64, drafts bool) ([]limiter.Rule, bool) {
	settings := o.settings.Load()
	if settings == nil && !p.hasPlans {
		return rules, true
	}
	first, plan, own := len(rules), p.planOf(o.OwnerName, settings), value(settings)
	usage := o.usage.view(drafts)
	base := limiter.Rule{Subject: o.subject(), Generation: max(own.Generation, plan.Generation)}
	if usage.More != nil {
		base.Generation, base.Epoch = max(base.Generation, usage.More.Generation), usage.More.Epoch
	}
	rules, ok := p.appendLimits(rules, &base, plan.Tier, own.Limits)
	balance(rules[first:], usage, plan.Cycle.Turns(), nowMs)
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

// balance fills in what the ledgers say. Rate limits have none here.
func balance(rules []limiter.Rule, u *Usage, cycle *limiter.Cycle, nowMs int64) {
	for i := range rules {
		r := &rules[i]
		r.Remaining = r.Size
		if !r.Window.IsQuota() {
			r.ResetAtMs, r.OnHold = nowMs+int64(r.Window)*1000, u.Held(r)
			continue
		}
		name := r.LedgerName()
		span := u.span(name, r.Window, cycle, nowMs)
		r.Period, r.StartMs, r.ResetAtMs = span.Period, span.StartMs, span.EndMs
		if l := u.find(name, r.Window, r.Period); l != nil {
			r.Remaining, r.Held = l.Remaining(r.Size), l.Held
		}
		r.OnHold = min(u.Held(r), r.Remaining)
		r.Remaining -= r.OnHold
	}
}

// subjectRules appends the limits of one key or owner, as the running command sees them.
func (s *State) subjectRules(rules []limiter.Rule, subject limiter.Subject) []limiter.Rule {
	if subject.IsOwner() {
		rules, _ = s.Policy().ownerRules(rules, s.owners[subject.Serial()], s.nowMs, true)
	} else {
		rules, _ = s.Policy().ownRules(rules, s.slots.load(subject.Serial(), new(Key)), s.nowMs, true)
	}
	return rules
}

// Route picks the home of a key's rate limits. An owner's keys share one, so
// that a request's limits are all in one place.
func (k *Key) Route() uint64 {
	if k.owner != nil {
		return limiter.Route(k.owner.subject())
	}
	return limiter.Route(k.Subject())
}

// ownerSubject is 0 for a key with no owner.
func (k *Key) ownerSubject() limiter.Subject {
	if k.owner == nil {
		return 0
	}
	return k.owner.subject()
}

// KeyOf finds a key by its subject. It returns nil if that has been purged.
func (s *State) KeyOf(subject limiter.Subject) *Key {
	if k := s.slots.load(subject.Serial(), new(Key)); k != nil && k.Subject() == subject {
		return k
	}
	return nil
}

// renews reports whether a write starts a new generation, which makes busy keys wait
// once. Format 1 does so whenever limits are written, changed or not.
func (s *State) renews(written, changed bool) bool { return changed || written && s.Format() < format2 }
