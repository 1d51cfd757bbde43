package limiter

// Reason is why a rule refused a request. The later ones take longer to mend.
type Reason uint8

// The reasons.
const (
	NotRefused Reason = iota
	// Withheld means that enough is left, and that a node which does not answer holds it.
	Withheld
	// OnHold means that enough would be left if open holds were cancelled.
	OnHold
	// Spent means that too little is left until the rule's ResetAtMs, if it has one.
	Spent
	// NeverFits means that the cost is more than the whole limit, so waiting cannot help.
	NeverFits
)

// Refuse marks the rule as one that refused a cost. Call it while Remaining
// still includes what other nodes hold.
func (r *Rule) Refuse(cost int64) { r.Exceeded, r.Reason = true, max(r.shortOf(cost), Withheld) }

func (r *Rule) shortOf(cost int64) Reason {
	switch need := r.Need(cost); {
	case need <= r.Remaining:
		return NotRefused
	case need > r.Size:
		return NeverFits
	case need <= r.Remaining+r.OnHold && r.Window.IsQuota():
		return OnHold
	}
	return Spent
}

// Shortfall is the gravest reason that a quota has to refuse a cost.
func Shortfall(rules []Rule, cost int64) (worst Reason) {
	for i := range rules {
		if r := &rules[i]; r.Window.IsQuota() {
			worst = max(worst, r.shortOf(cost))
		}
	}
	return worst
}

// HaveHolds reports whether open holds take from any of the quotas.
func HaveHolds(rules []Rule) bool {
	for i := range rules {
		if r := &rules[i]; r.Window.IsQuota() && r.OnHold > 0 {
			return true
		}
	}
	return false
}

// MarkSpent marks the quotas that cannot cover cost, and reports whether there is one.
func MarkSpent(rules []Rule, cost int64) bool {
	spent := false
	for i := range rules {
		if r := &rules[i]; r.Window.IsQuota() && r.Remaining < r.Need(cost) {
			r.Refuse(cost)
			spent = true
		}
	}
	return spent
}

// MarkWithheld is Withhold, and then marks the quotas that cannot cover cost.
// It reports whether there is one.
func MarkWithheld(rules []Rule, cost int64, unreachable func(boot uint64) bool) bool {
	refused := false
	for i := range rules {
		r := &rules[i]
		left := r.reachable(unreachable)
		if r.Window.IsQuota() && left < r.Need(cost) {
			r.Refuse(cost)
			refused = true
		}
		r.Remaining = left
	}
	return refused
}

// Withhold takes what unreachable boots hold out of each quota's remainder.
// It may have been spent, and there is nobody to ask.
func Withhold(rules []Rule, unreachable func(boot uint64) bool) {
	for i := range rules {
		rules[i].Remaining = rules[i].reachable(unreachable)
	}
}

func (r *Rule) reachable(unreachable func(boot uint64) bool) int64 {
	left := r.Remaining
	for _, h := range r.Held {
		if unreachable(h.Boot) {
			left -= h.Amount
		}
	}
	return max(left, 0)
}

// Binding returns the rule to blame for a refusal, or nil if none is marked. A
// quota comes before a rate limit, and one that is spent before one that may soon have room.
func Binding(rules []Rule) (blamed *Rule) {
	rank := func(r *Rule) int {
		switch {
		case r == nil || !r.Exceeded:
			return 0
		case !r.Window.HasLedger():
			return 1
		case r.Reason < Spent:
			return 2
		}
		return 3
	}
	for i := range rules {
		if rank(&rules[i]) > rank(blamed) {
			blamed = &rules[i]
		}
	}
	return blamed
}
