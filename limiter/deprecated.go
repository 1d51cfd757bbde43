package limiter

import "slices"

// What an earlier release exported, and nothing here uses.

// Charge asks the ledgers to admit a request.
//
// Deprecated: Use [Admission]. In the API, a charge is for work that is done.
type Charge = Admission

// Owe counts work that is done.
//
// Deprecated: Use [AddCharge].
const Owe = AddCharge

// Charge is Order for a request that has only a cost.
//
// Deprecated: Use [Meter.Order].
func (m *Meter) Charge(key Subject, cost int64) *Ticket { return m.Order(Order{Key: key, Cost: cost}) }

// Abandon is Withdraw without its result.
//
// Deprecated: Use [Meter.Withdraw].
func (m *Meter) Abandon(t *Ticket) { m.Withdraw(t) }

// Take is for a key that is on no statement.
//
// Deprecated: Use [Tab.Take].
func (m *Meter) Take(key Subject, rules []Rule, cost int64, now Instant) bool {
	return m.For(Caller{Key: key}).Take(rules, cost, now)
}

// Overdraw is for a key that is on no statement.
//
// Deprecated: Use [Tab.Overdraw].
func (m *Meter) Overdraw(key Subject, rules []Rule, cost int64, members int, now Instant) bool {
	return m.For(Caller{Key: key}).Overdraw(rules, cost, members, now)
}

// Admitted is for a key that is on no statement.
//
// Deprecated: Use [Tab.Admitted].
func (m *Meter) Admitted(key Subject, cost int64, now Instant) {
	m.For(Caller{Key: key}).Admitted(cost, now)
}

// Refused is for a key that is on no statement.
//
// Deprecated: Use [Tab.Refused].
func (m *Meter) Refused(key Subject, rules []Rule, now Instant) {
	m.For(Caller{Key: key}).Refused(Refusal{}, rules, now)
}

// Recall is for a Meter that has never left anything in the ledgers.
//
// Deprecated: Use [Meter.RecallAllowance].
func (m *Meter) Recall(ref Ref) { m.RecallAllowance(ref, 0) }

// RecallHeld hands back this node's allowance.
//
// Deprecated: Use [Meter.RecallAllowance].
func (m *Meter) RecallHeld(ref Ref, held int64) { m.RecallAllowance(ref, held) }

// Grant is for a ledger of which no hold has set anything aside.
//
// Deprecated: Use [Ledger.GrantBeside].
func (l *Ledger) Grant(boot uint64, want, size, nowMs int64) int64 {
	return l.GrantBeside(0, boot, want, size, nowMs)
}

// Undo is for a settlement without orders.
//
// Deprecated: Use [Settlement.Undo].
func Undo(s *Settlement, r *Receipt) []Report {
	var lines Settlement
	lines.Undo(s, r)
	return lines.Reports
}

// Shortfall is the gravest reason that a quota has to refuse a cost.
//
// Deprecated: Use [Draw].
func Shortfall(rules []Rule, cost int64) Reason {
	return Draw(slices.Clone(rules), cost, func(i int) int64 { return rules[i].Remaining })
}

// HaveHolds reports whether open holds take from any of the quotas.
//
// Deprecated: Use [Rule.OnHold].
func HaveHolds(rules []Rule) bool {
	return slices.ContainsFunc(rules, func(r Rule) bool { return r.Window.IsQuota() && r.OnHold > 0 })
}

// MarkWithheld marks the quotas that cannot cover cost without unreachable boots, and then does as Withhold.
//
// Deprecated: Use [Draw] with [Rule.Reachable].
func MarkWithheld(rules []Rule, cost int64, unreachable func(boot uint64) bool) bool {
	reason := Draw(rules, cost, func(i int) int64 { return rules[i].Reachable(unreachable) })
	MarkShort(rules)
	Withhold(rules, unreachable)
	return reason != NotRefused
}

// Withhold takes unreachable boots' allowances out of each quota's remainder.
//
// Deprecated: Use [Rule.Reachable].
func Withhold(rules []Rule, unreachable func(boot uint64) bool) {
	for i := range rules {
		rules[i].Remaining = rules[i].Reachable(unreachable)
	}
}

// Seconds is the length of a period in UTC, or 0 for credits.
//
// Deprecated: Use [Rule.Seconds], which knows the rule's cycle.
func (w Window) Seconds(period int32) int64 {
	if !w.IsQuota() {
		return int64(w)
	}
	s := (*Cycle)(nil).Span(w, w.EndMs(period)-1)
	return (s.EndMs - s.StartMs) / 1000
}
