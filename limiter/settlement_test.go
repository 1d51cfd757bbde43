package limiter

import "testing"

func TestAVerdictNamesTheDayThatPaid(t *testing.T) {
	const yesterday, today = 100, 101
	rules := []Rule{{Limit: Limit{Name: "daily", Size: 50, Window: Day}, Period: today, Remaining: 50, ResetAtMs: Day.EndMs(today)}}
	paid := rules[0].Ref()
	paid.Period = yesterday
	(&Verdict{Admitted: true, Remaining: []Share{{Ref: paid, Amount: 3}}}).Overlay(rules)
	if r := rules[0]; r.Remaining != 3 || r.ResetAtMs != Day.EndMs(yesterday) {
		t.Errorf("%d remain until %d", r.Remaining, r.ResetAtMs)
	}
}
