package history

import (
	"slices"
	"testing"
	"time"
)

func TestCheckBilling(t *testing.T) {
	zero := time.Unix(0, 0)
	billed := func(at int, cost int64, window int64) Op {
		o := admit(at, cost, 10).on(window)
		o.Owner = "acme"
		return o
	}
	statement := func(start, end, admitted, used int64) Statement {
		return Statement{Start: time.Unix(start, 0), End: time.Unix(end, 0), Bill: Bill{Admitted: admitted, Used: used}}
	}
	two := []Op{billed(20, 3, 100), billed(120, 4, 200)}
	for name, c := range map[string]struct {
		History
		statements []Statement
		want       []Check
	}{
		"exact":               {History{Billed: two}, []Statement{statement(0, 100, 1, 3), statement(100, 200, 1, 4)}, nil},
		"one too many":        {History{Billed: two}, []Statement{statement(0, 200, 2, 8)}, []Check{Statements}},
		"one too few":         {History{Billed: two}, []Statement{statement(0, 200, 1, 3)}, []Check{Statements}},
		"none at all":         {History{Billed: two}, nil, []Check{Statements}},
		"too early":           {History{Billed: two}, []Statement{statement(0, 100, 2, 7)}, []Check{Statements}},
		"overlapping":         {History{Billed: two}, []Statement{statement(0, 101, 1, 3), statement(100, 200, 1, 4)}, []Check{Statements}},
		"dropped in a crash":  {History{Billed: two, Crashes: crash("a", 122), Ops: two}, []Statement{statement(0, 200, 1, 3)}, nil},
		"dropped long before": {History{Billed: two, Crashes: crash("a", 122), Ops: two}, nil, []Check{Statements}},
		"an answer was lost":  {History{Billed: append(two[:2:2], op(30, Verify, 1, Unknown))}, []Statement{statement(0, 200, 3, 8)}, nil},

		"a quota after its turn": {History{Billed: []Op{billed(20, 10, 100), billed(101, 1, 200)}}, []Statement{statement(0, 200, 2, 11)}, nil},
		"a fresh one before it":  {History{Billed: []Op{billed(20, 10, 100), billed(50, 1, 200)}}, []Statement{statement(0, 200, 2, 11)}, []Check{Cycles}},
		"a fresh, shorter one":   {History{Billed: []Op{billed(20, 10, 100), billed(50, 1, 80)}}, []Statement{statement(0, 200, 2, 11)}, []Check{Cycles}},
	} {
		c.Lease, c.Statements = 5*time.Second, map[string][]Statement{"acme": c.statements}
		if found := c.CheckBilling(zero, new(Totals)); !slices.Equal(checksOf(found), c.want) {
			t.Errorf("%s: found %v", name, found)
		}
	}

	final := statement(0, 100, 1, 3)
	final.Final = true
	changed := final
	if changed.Used++; CheckFinal([]Statement{final}, []Statement{final}) != nil || CheckFinal([]Statement{final}, []Statement{changed}) == nil {
		t.Error("CheckFinal cannot tell a final statement that changed from one that did not")
	}
}
