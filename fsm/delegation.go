package fsm

import (
	"net/netip"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// mayDelegate is the rule of delegation: a key never gains, through another
// key, what it lacks itself. A write that makes a key usable for something new
// must leave that whole key within the caller's scopes, lifetime, addresses and
// limits. Any other write only takes away, and is free. before is nil for a new key.
func (s *State) mayDelegate(by authority, before, after *Key) *Fault {
	if !by.isDelegate() || before != nil && !widens(by.keyspace, before, after) {
		return nil
	}
	if fault := by.holds(after.Scopes); fault != nil {
		return fault
	}
	const cannot = "An API key cannot give more scopes or time to a key that "
	own := s.Policy().hardLimits(by.key)
	switch {
	case slices.ContainsFunc(own, isCredits): // they are spent once, so no copy of them is within them
		return Faultf(FaultForbidden, "An API key with credits cannot create keys, or give a key more scopes or time; use a session token")
	case outlasts(after.ExpiresAtMs, by.key.ExpiresAtMs):
		return Faultf(FaultForbidden, cannot+"expires later than it does")
	case outlasts(after.ExpiresAtMs, by.graceEndsMs()):
		return Faultf(FaultForbidden, "This secret was rotated out, and cannot give anything that outlasts its grace; use the new secret")
	case !addressesWithin(after.AllowedIPs, by.key.AllowedIPs):
		return Faultf(FaultForbidden, cannot+"works from addresses where it does not")
	case !limitsWithin(s.Policy().hardLimits(after), own):
		return Faultf(FaultForbidden, cannot+"has looser limits than its own")
	}
	return nil
}

// widens looks at the only two things that a tenant can change about a key's use.
func widens(ks *Keyspace, before, after *Key) bool {
	_, hasNewScope := ks.Missing(before.Scopes, after.Scopes)
	return hasNewScope || outlasts(after.ExpiresAtMs, before.ExpiresAtMs)
}

// outlasts compares two ends, of which 0 is never.
func outlasts(endMs, otherMs int64) bool { return otherMs != 0 && (endMs == 0 || endMs > otherMs) }

// graceEndsMs is 0 unless the caller's secret was rotated out.
func (a authority) graceEndsMs() int64 {
	if *a.Secret == a.key.Hash {
		return 0
	}
	return findFormer(a.key.Former, a.Secret).UntilMs
}

// addressesWithin wants each range inside one of the outer ones. No ranges is anywhere.
func addressesWithin(inner, outer []netip.Prefix) bool {
	if len(outer) == 0 {
		return true
	}
	for _, in := range inner {
		if !slices.ContainsFunc(outer, func(out netip.Prefix) bool { return out.Bits() <= in.Bits() && out.Contains(in.Addr()) }) {
			return false
		}
	}
	return len(inner) > 0
}

// limitsWithin wants, for each outer limit, one that counts the same thing and is no larger.
func limitsWithin(inner, outer []limiter.Limit) bool {
	for _, out := range outer {
		isAsTight := func(in limiter.Limit) bool {
			return in.Size <= out.Size && in.Window == out.Window && in.Unit() == out.Unit()
		}
		if !slices.ContainsFunc(inner, isAsTight) {
			return false
		}
	}
	return true
}

func isCredits(l limiter.Limit) bool { return l.Window == limiter.Total }

// hardLimits are those of a key and its tier that can refuse it. Its owner's
// are left out, since all of a tenant's keys share them.
func (p *Policy) hardLimits(k *Key) (limits []limiter.Limit) {
	rules, _ := p.appendLimits(nil, new(limiter.Rule), k.Tier, k.Limits)
	for i := range rules {
		if !rules[i].Soft {
			limits = append(limits, rules[i].Limit)
		}
	}
	return limits
}
