package client

import (
	"testing"
	"time"
)

func TestTheBindingLimit(t *testing.T) {
	limit := func(name string, left int64, resetsIn time.Duration) Usage {
		return Usage{Name: name, Limit: 100, Remaining: left, ResetAt: At(time.Unix(0, 0).Add(resetsIn))}
	}
	burst, daily, monthly := limit("burst", 0, time.Second), limit("daily", 90, time.Hour), limit("monthly", 0, 99*time.Hour)
	soft, credits := Usage{Name: "soft", Limit: 5, Enforce: Off}, Usage{Name: "credits", Window: "total"}
	running := Usage{Name: "running", Limit: 2, Window: "concurrent"}
	for _, c := range []struct {
		own, owners []Usage
		want        string
		shared      bool
	}{
		{nil, nil, "", false},
		{[]Usage{soft}, nil, "", false},
		{[]Usage{soft, daily}, []Usage{limit("fresh", 100, time.Hour)}, "daily", false},
		{[]Usage{daily}, []Usage{monthly}, "monthly", true},
		{[]Usage{burst}, []Usage{running, monthly}, "monthly", true},
		{[]Usage{credits}, []Usage{monthly}, "credits", false},
	} {
		var got string
		u, shared := (&Key{Usage: c.own, OwnerUsage: c.owners}).Binding()
		if u != nil {
			got = u.Name
		}
		if got != c.want || shared != c.shared {
			t.Errorf("of %+v and %+v, %q binds (shared: %v), want %q", c.own, c.owners, got, shared, c.want)
		}
	}
}
