package history

import (
	"slices"
	"testing"
	"time"
)

func ailment(from, repaired, over int, nodes ...string) Ailment {
	return Ailment{Nodes: nodes, From: time.Duration(from) * time.Second, Repaired: time.Duration(repaired) * time.Second, Over: time.Duration(over) * time.Second}
}

func (a Ailment) unnoticed() Ailment {
	a.Unnoticed = true
	return a
}

// In each case, a call on node a fails at second 30.
func TestCheckAvailable(t *testing.T) {
	excused := ailment(10, 40, 41, "b")
	excused.Excused = true
	for name, c := range map[string]struct {
		ailments []Ailment
		broken   bool
	}{
		"while healthy":                  {nil, true},
		"after a fault is over":          {[]Ailment{ailment(10, 28, 29, "a", "b", "c")}, true},
		"long after a repair":            {[]Ailment{ailment(1, 5, 40, "a")}, true},
		"just after a majority is back":  {[]Ailment{ailment(1, 5, 40, "a"), ailment(8, 22, 40, "b")}, false},
		"long after a majority is back":  {[]Ailment{ailment(1, 5, 40, "a"), ailment(6, 9, 40, "b")}, true},
		"as another node dies":           {[]Ailment{ailment(29, 40, 41, "b").unnoticed()}, true},
		"well into a partial cut":        {[]Ailment{ailment(20, 40, 41, "b")}, true},
		"as a partial cut begins":        {[]Ailment{ailment(28, 40, 41, "b")}, false},
		"as a second fault strikes":      {[]Ailment{ailment(10, 40, 41, "b").unnoticed(), ailment(29, 40, 41, "b").unnoticed()}, false},
		"on the node that is unwell":     {[]Ailment{ailment(10, 40, 41, "a").unnoticed()}, false},
		"without a majority":             {[]Ailment{ailment(10, 40, 41, "b", "c").unnoticed()}, false},
		"during a fault that is excused": {[]Ailment{excused}, false},
	} {
		h := History{Voters: []string{"a", "b", "c"}, Ailments: c.ailments, Ops: []Op{op(30, Verify, 1, Unavailable)}}
		if found := h.CheckAvailable(new(Totals)); (len(found) > 0) != c.broken {
			t.Errorf("%s: found %v", name, found)
		}
	}
}

func (o Op) on(window int64) Op {
	o.Window = window
	return o
}

// In each case, a cost of 2 on a limit of 1000 is refused at second 30.
func TestCheckRefusals(t *testing.T) {
	refusal := op(30, Verify, 2, OverQuota).saw(State{Limit: 1000})
	refusal.Short = true
	for name, c := range map[string]struct {
		History
		broken bool
	}{
		"spent":                    {History{Ops: []Op{admit(2, 999, 1000)}}, false},
		"with just enough room":    {History{Ops: []Op{admit(2, 998, 1000)}}, true},
		"spent only afterwards":    {History{Ops: []Op{admit(40, 999, 1000)}}, true},
		"spent on another day":     {History{Ops: []Op{admit(2, 999, 1000).on(86400)}}, true},
		"a crash lost the rest":    {History{Ops: []Op{admit(2, 989, 1000)}, Crashes: crash("a", 5)}, false},
		"a crash lost less":        {History{Ops: []Op{admit(2, 988, 1000)}, Crashes: crash("a", 5)}, true},
		"the crash came later":     {History{Ops: []Op{admit(2, 989, 1000)}, Crashes: crash("a", 50)}, true},
		"a refund is on its way":   {History{Ops: []Op{op(28, Verify, 999, Unavailable)}}, false},
		"a refund never came":      {History{Ops: []Op{op(2, Verify, 999, Unavailable)}}, true},
		"while a node was cut off": {History{Ailments: []Ailment{ailment(20, 40, 41, "b")}}, false},
	} {
		c.Lease, c.Ops = 5*time.Second, append(c.Ops, op(0, Create, 1000, OK), refusal)
		if found := c.CheckRefusals(new(Totals)); (len(found) > 0) != c.broken {
			t.Errorf("%s: found %v", name, found)
		}
	}
}

func TestEachDayHasItsOwnQuota(t *testing.T) {
	const today, tomorrow = 100, 100 + 86400
	zero := time.Unix(0, 0)
	for name, c := range map[string]struct {
		second Op
		want   []Check
	}{
		"after midnight":     {admit(101, 1, 5).on(tomorrow), nil},
		"on a slow clock":    {admit(101, 1, 5).on(today), []Check{WithinQuota}},
		"a minute too early": {admit(40, 1, 5).on(tomorrow), []Check{Windows}},
	} {
		h := History{Ops: []Op{op(0, Create, 5, OK), admit(2, 5, 5).on(today), c.second}}
		if got := checksOf(append(h.Check(MostSteps), h.CheckWindows(zero)...)); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

// A backup is taken at second 10, and restored from 20 to 22.
func TestARestoreUndoesOnlyWhatCameAfterItsBackup(t *testing.T) {
	for name, c := range map[string]struct {
		ops    []Op
		broken bool
	}{
		"a later revoke is undone":   {[]Op{op(12, Revoke, 0, OK), admit(24, 1, 10)}, false},
		"a later revoke stays":       {[]Op{op(12, Revoke, 0, OK), op(24, Verify, 1, Revoked)}, true},
		"it is undone too soon":      {[]Op{op(12, Revoke, 0, OK), admit(14, 1, 10)}, true},
		"an earlier one is undone":   {[]Op{op(2, Revoke, 0, OK), admit(24, 1, 10)}, true},
		"later usage is forgotten":   {[]Op{admit(12, 10, 10), admit(24, 10, 10)}, false},
		"earlier usage is forgotten": {[]Op{admit(2, 10, 10), admit(24, 1, 10)}, true},
		"a revoke during it stays":   {[]Op{op(20, Revoke, 0, OK), op(24, Verify, 1, Revoked)}, false},
	} {
		h := History{Ops: append(c.ops, op(0, Create, 10, OK)), Restore: &Restore{10 * time.Second, 20 * time.Second, 22 * time.Second}}
		var found []Violation
		for _, era := range h.Eras() {
			found = append(found, era.Check(MostSteps)...)
		}
		if (len(found) > 0) != c.broken {
			t.Errorf("%s: found %v", name, found)
		}
	}
}
