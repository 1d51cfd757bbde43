package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// Rules appends the limits that bear on a key at a time: its tier's, its own,
// and then its owner's. It reports false if the policy lacks the key's tier,
// which means that the two were read on either side of a change.
func (p *Policy) Rules(rules []limiter.Rule, k *Key, nowMs int64) ([]limiter.Rule, bool) {
	return p.rules(rules, k, nowMs, false)
}

func (p *Policy) rules(rules []limiter.Rule, k *Key, nowMs int64, drafts bool) ([]limiter.Rule, bool) {
	rules, ok := p.ownRules(rules, k, nowMs, drafts)
	if k.owner != nil {
		rules = k.owner.appendRules(rules, nowMs, drafts)
	}
	return rules, ok
}

func (p *Policy) ownRules(rules []limiter.Rule, k *Key, nowMs int64, drafts bool) ([]limiter.Rule, bool) {
	first := len(rules)
	base := limiter.Rule{Subject: k.Subject(), Generation: k.Generation, Epoch: k.Epoch}
	tier := p.tiers[k.Tier]
	if tier != nil {
		base.Generation = max(base.Generation, tier.Generation)
		for _, base.Limit = range tier.Limits {
			rules = append(rules, base)
		}
	}
	for _, base.Limit = range k.Limits {
		if i := slices.IndexFunc(rules[first:], func(r limiter.Rule) bool { return r.Name == base.Name }); i >= 0 {
			rules[first+i] = base
		} else {
			rules = append(rules, base)
		}
	}
	balance(rules[first:], k.slot.usage.view(drafts), nowMs)
	return rules, tier != nil || k.Tier == ""
}

func (o *owner) appendRules(rules []limiter.Rule, nowMs int64, drafts bool) []limiter.Rule {
	settings := o.settings.Load()
	if settings == nil {
		return rules
	}
	first, usage := len(rules), o.usage.view(drafts)
	for _, limit := range settings.Limits {
		rules = append(rules, limiter.Rule{Limit: limit, Subject: o.subject(), Generation: settings.Generation, Epoch: usage.Epoch})
	}
	balance(rules[first:], usage, nowMs)
	return rules
}

// balance fills in what the ledgers say. Rate limits have none here.
func balance(rules []limiter.Rule, u *Usage, nowMs int64) {
	for i := range rules {
		r := &rules[i]
		r.Remaining = r.Size
		if !r.Window.IsQuota() {
			r.ResetAtMs = nowMs + int64(r.Window)*1000
			continue
		}
		r.Period = r.Window.Period(nowMs)
		r.ResetAtMs = r.Window.EndMs(r.Period)
		if l := u.find(r.Name, r.Window, r.Period); l != nil {
			r.Remaining, r.Held = l.Remaining(r.Size), l.Held
		}
	}
}

// subjectRules appends the limits of one key or owner, as the running command sees them.
func (s *State) subjectRules(rules []limiter.Rule, subject limiter.Subject) []limiter.Rule {
	if subject.IsOwner() {
		return s.owners[subject.Serial()].appendRules(rules, s.nowMs, true)
	}
	rules, _ = s.Policy().ownRules(rules, s.slots.load(subject.Serial(), new(Key)), s.nowMs, true)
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
