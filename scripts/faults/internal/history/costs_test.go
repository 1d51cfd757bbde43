package history

import (
	"testing"
	"time"
)

func TestEachBrokenPromiseOfCostsIsFound(t *testing.T) {
	const s = time.Second
	sound := func() *History {
		return &History{Events: []Event{{"1", true}}, Budgets: []Budget{{
			Name: "b", Limit: 100, AtATime: 2, AlertAt: []int{50, 100}, Used: 70, Billed: 70, Thresholds: []int{50},
			Jobs: []Job{
				{Ending: Closed, Estimate: 60, Actual: 30, Hold: 20 * s, Asked: s, Admitted: 2 * s, Holds: 1, Firsts: 1, Began: 9 * s, Ended: 10 * s},
				{Ending: Abandoned, Estimate: 40, Hold: 20 * s, Asked: 3 * s, Admitted: 4 * s, Holds: 1, Began: 40 * s, Ended: 41 * s, Expired: true},
				{Ending: Closed, Estimate: 40, Actual: 40, Hold: 20 * s, Asked: 5 * s},
			},
		}}}
	}
	if found := sound().CheckCosts(new(Totals)); len(found) > 0 {
		t.Fatal(found)
	}
	for name, c := range map[string]struct {
		check Check
		spoil func(*History, *Budget)
	}{
		"counted twice":       {Counted, func(_ *History, b *Budget) { b.Used += 29 }},
		"not billed":          {Counted, func(_ *History, b *Budget) { b.Billed -= 30 }},
		"two holds for an id": {Counted, func(_ *History, b *Budget) { b.Jobs[0].Holds = 2 }},
		"estimates too large": {WithinQuota, func(_ *History, b *Budget) { b.Jobs[0].Estimate = 61 }},
		"too many at a time":  {WithinQuota, func(_ *History, b *Budget) { b.AtATime = 1 }},
		"left open":           {Expiry, func(_ *History, b *Budget) { b.Held = 40 }},
		"closed late":         {Expiry, func(_ *History, b *Budget) { b.Jobs[0].Began = 30 * s }},
		"expired early":       {Expiry, func(_ *History, b *Budget) { b.Jobs[1].Ended = 10 * s }},
		"no event":            {Alerts, func(_ *History, b *Budget) { b.Thresholds = nil }},
		"two events":          {Alerts, func(_ *History, b *Budget) { b.Thresholds = []int{50, 50} }},
		"not delivered":       {Alerts, func(h *History, _ *Budget) { h.Events[0].Delivered = false }},
	} {
		h := sound()
		c.spoil(h, &h.Budgets[0])
		if found := h.CheckCosts(new(Totals)); len(found) != 1 || found[0].Check != c.check {
			t.Errorf("%s: found %v, want one of %s", name, found, c.check)
		}
	}
}
