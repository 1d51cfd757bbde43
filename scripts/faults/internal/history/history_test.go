package history

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// op is a call on node a that takes the second after at.
func op(at int, kind Kind, value int64, outcome Outcome) Op {
	start := time.Duration(at) * time.Second
	return Op{Kind: kind, Subject: "key", Node: "a", Start: start, End: start + time.Second, Value: value, Outcome: outcome}
}

func (o Op) until(end int) Op {
	o.End = time.Duration(end) * time.Second
	return o
}

func (o Op) saw(s State) Op {
	o.Saw = &s
	return o
}

func admit(at int, cost, limit int64) Op { return op(at, Verify, cost, OK).saw(State{Limit: limit}) }

func crash(node string, at int) []Crash { return []Crash{{node, time.Duration(at) * time.Second}} }

func checksOf(violations []Violation) (checks []Check) {
	for _, v := range violations {
		checks = append(checks, v.Check)
	}
	return checks
}

// Each history starts with a key of limit 1000, created at second 0.
func TestCheck(t *testing.T) {
	stale := []Check{Linearizable, Fresh}
	for _, c := range []struct {
		name    string
		ops     []Op
		crashes []Crash
		usage   *Usage
		want    []Check
	}{
		{name: "a key's life", ops: []Op{
			admit(2, 1, 1000), op(4, SetLimit, 5, OK), admit(6, 4, 5), op(8, Verify, 1, OverQuota).saw(State{Limit: 5}),
			op(10, Revoke, 0, OK), op(12, Verify, 1, Revoked), op(14, Revoke, 0, Revoked), op(16, Read, 0, OK).saw(State{Limit: 5, Revoked: true}),
		}},
		{name: "an answer outside the API", ops: []Op{op(2, Verify, 1, Unexpected)}, want: []Check{Answers}},

		{name: "two revokes succeed", ops: []Op{op(2, Revoke, 0, OK), op(2, Revoke, 0, OK)}, want: []Check{Linearizable}},
		{name: "a change after a revoke", ops: []Op{op(2, Revoke, 0, OK), op(4, SetLabel, 1, OK)}, want: []Check{Linearizable}},
		{name: "a write is lost", ops: []Op{op(2, SetLabel, 1, OK), op(4, SetLimit, 5, OK).saw(State{Limit: 5})}, want: []Check{Linearizable}},
		{name: "a write returns a later record", ops: []Op{
			op(2, SetLimit, 5, OK).until(9).saw(State{Limit: 6}), op(4, SetLimit, 6, OK).saw(State{Limit: 6}), op(10, Read, 0, OK).saw(State{Limit: 6}),
		}},
		{name: "a refused write applies", ops: []Op{op(2, SetLabel, 1, Unavailable), op(4, Read, 0, OK).saw(State{Limit: 1000, Label: 1})}, want: []Check{Linearizable}},
		{name: "racing writes end differently on two nodes", ops: []Op{op(2, SetLimit, 5, OK), op(2, SetLimit, 6, OK), admit(4, 1, 5), admit(4, 1, 6)}, want: []Check{Linearizable}},
		{name: "an unknown write never applies", ops: []Op{op(2, Revoke, 0, Unknown), op(4, Read, 0, OK).saw(State{Limit: 1000})}},
		{name: "an unknown write applies late", ops: []Op{op(2, SetLimit, 5, Unknown), op(4, SetLimit, 6, OK), admit(6, 1, 6), admit(8, 1, 5), op(10, Read, 0, OK).saw(State{Limit: 5})}},

		{name: "unknown after its create", ops: []Op{op(2, Verify, 1, NotFound)}, want: stale},
		{name: "admitted after its revoke", ops: []Op{op(2, Revoke, 0, OK), admit(4, 1, 1000)}, want: stale},
		{name: "admitted after already revoked", ops: []Op{op(2, Revoke, 0, Unknown), op(4, Revoke, 0, Revoked), admit(6, 1, 1000)}, want: []Check{Fresh}},
		{name: "revoked by nobody", ops: []Op{op(2, Verify, 1, Revoked)}, want: stale},
		{name: "a limit from nowhere", ops: []Op{admit(2, 1, 7)}, want: stale},
		{name: "the old limit, during another write", ops: []Op{op(2, SetLimit, 5, OK), op(4, SetLabel, 1, OK), admit(4, 1, 1000)}, want: []Check{Fresh}},
		{name: "either state during a write", ops: []Op{op(2, Revoke, 0, OK).until(9), op(3, Verify, 1, Revoked), admit(5, 1, 1000)}},

		{name: "one over", ops: []Op{admit(2, 1000, 1000), admit(2, 1, 1000)}, want: []Check{WithinQuota}},
		{name: "over a cut limit", ops: []Op{admit(2, 5, 1000), op(4, SetLimit, 5, OK), admit(6, 1, 5)}, want: []Check{WithinQuota}},
		{name: "over before a raise", ops: []Op{admit(2, 1001, 1000), op(4, SetLimit, 2000, OK)}, want: []Check{WithinQuota}},
		{name: "within a raise that is under way", ops: []Op{op(2, SetLimit, 2000, OK).until(9), admit(3, 1001, 2000), admit(5, 1, 1000)}},

		{name: "short with no crash", ops: []Op{admit(2, 999, 1000)}, usage: &Usage{1000, 999, 1, 0, true}, want: []Check{Withheld}},
		{name: "1% short after a crash", ops: []Op{admit(2, 990, 1000)}, crashes: crash("a", 4), usage: &Usage{1000, 990, 10, 0, true}},
		{name: "more than 1% short", ops: []Op{admit(2, 989, 1000)}, crashes: crash("a", 4), usage: &Usage{1000, 989, 11, 0, true}, want: []Check{Withheld}},
		{name: "more than 1% lost, though it was spent", ops: []Op{admit(2, 1000, 1000)}, crashes: crash("a", 4), usage: &Usage{1000, 989, 11, 0, true}, want: []Check{Withheld}},
		{name: "the crashed node never saw the key", ops: []Op{admit(2, 999, 1000)}, crashes: crash("b", 4), usage: &Usage{1000, 999, 1, 0, true}, want: []Check{Withheld}},
		{name: "short by a request in flight", ops: []Op{admit(2, 950, 1000), op(3, Verify, 50, Unknown)}, crashes: crash("a", 4), usage: &Usage{1000, 1000, 0, 0, true}},
		{name: "a crash before a late charge went back", ops: []Op{admit(2, 950, 1000), op(3, Verify, 50, Unavailable)}, crashes: crash("a", 5), usage: &Usage{1000, 1000, 0, 0, true}},
		{
			name: "a late charge never went back", ops: []Op{op(2, Verify, 50, Unavailable), admit(9, 950, 1000)},
			crashes: crash("a", 12), usage: &Usage{1000, 1000, 0, 0, true}, want: []Check{Withheld, Accounted},
		},
		{name: "usage misses an admission", ops: []Op{admit(2, 5, 1000)}, usage: &Usage{Limit: 1000, Used: 4}, want: []Check{Accounted}},
		{name: "usage counts one twice", ops: []Op{admit(2, 5, 1000)}, usage: &Usage{Limit: 1000, Used: 10}, want: []Check{Accounted}},
	} {
		t.Run(c.name, func(t *testing.T) {
			h := History{Lease: 2 * time.Second, Ops: append(c.ops, op(0, Create, 1000, OK)), Crashes: c.crashes}
			if c.usage != nil {
				h.Usage = map[string]Usage{"key": *c.usage}
			}
			if got := h.Check(MostSteps); !slices.Equal(checksOf(got), c.want) {
				t.Errorf("got %v, want %v", got, c.want)
			}
		})
	}
}

func TestManyWritesAtOnceAreQuickToOrder(t *testing.T) {
	const writes = 40
	h := History{Ops: []Op{op(0, Create, 1000, OK), op(4, Read, 0, OK).saw(State{Limit: writes / 2, Label: writes / 2})}}
	for i := int64(writes / 2); i > 0; i-- {
		h.Ops = append(h.Ops, op(2, SetLabel, i, OK).saw(State{Limit: i, Label: i}), op(2, SetLimit, i, OK).saw(State{Limit: i, Label: i - 1}))
	}
	if got := h.Check(MostSteps); got != nil {
		t.Error(got)
	}
}

func TestTimeOutIsNoPass(t *testing.T) {
	// No order fits, and it takes every subset of the writes to learn that.
	h := History{Ops: []Op{op(0, Create, 1000, OK), op(4, Read, 0, OK).saw(State{Limit: 7})}}
	for label := range int64(60) {
		h.Ops = append(h.Ops, op(2, SetLabel, label, OK))
	}
	if got := h.Check(10_000); len(got) != 1 || !strings.Contains(got[0].Detail, "no pass") {
		t.Errorf("got %v, want a time-out", got)
	}
}

func TestUnnoticed(t *testing.T) {
	h := History{Ops: []Op{admit(2, 1, 1000), op(4, Verify, 1, Unavailable)}}
	if got := h.CheckUnnoticed("a", 0, time.Minute); got != nil {
		t.Errorf("the killed node may fail, but got %v", got)
	}
	if got := h.CheckUnnoticed("b", 0, 3*time.Second); got != nil {
		t.Errorf("the failure came later, but got %v", got)
	}
	if h.CheckUnnoticed("b", 0, time.Minute) == nil {
		t.Error("a failure on another node passed")
	}
}

func TestTraffic(t *testing.T) {
	h := History{
		Ops: []Op{
			op(0, Create, 50, OK), op(2, SetLabel, 1, OK), op(2, SetLabel, 2, OK), op(6, Verify, 1, OverQuota), op(6, Verify, 1, OverQuota),
			op(8, Revoke, 0, OK), op(10, Verify, 1, Revoked),
		},
		Usage: map[string]Usage{"key": {Limit: 50, Drained: true}},
	}
	for outcome, want := range map[Outcome][]Check{OK: nil, Unavailable: {Traffic}} {
		var totals Totals
		totals.Add(&History{Ops: slices.Concat(h.Ops, slices.Repeat([]Op{op(4, Verify, 1, outcome)}, 50)), Usage: h.Usage})
		if got := totals.CheckTraffic(1); !slices.Equal(checksOf(got), want) {
			t.Errorf("with 50 decisions %s: got %v, want %v", outcome, got, want)
		}
	}
}
