package lease

import (
	"context"
	"testing"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/lifecycle"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

const length = 5 * time.Second

// node is a Holder whose clock and log the test moves.
type node struct {
	*Holder
	state    *fsm.State
	calendar time.Time
	mono     time.Duration
}

func (n *node) State() *fsm.State                 { return n.state }
func (*node) Await(context.Context, uint64) error { return nil }

func newNode(serveStale time.Duration) *node {
	n := &node{state: fsm.New(), calendar: time.UnixMilli(1_000_000_000), mono: time.Hour}
	n.Holder = NewHolder(Terms{length, serveStale}, func() (time.Time, time.Duration) { return n.calendar, n.mono }, n, func() {})
	return n
}

func (n *node) pass(calendar, mono time.Duration) {
	n.calendar, n.mono = n.calendar.Add(calendar), n.mono+mono
}

func (n *node) send(seq uint64) Lease { return Lease{Boot: n.BootID(1), Seq: seq, Sent: n.clock.Now()} }

func (n *node) apply(l Lease) {
	n.state.Apply(l.Seq, &fsm.Command{Settle: &fsm.Settle{Node: "n", Boot: l.Boot, Count: 1, Seq: l.Seq, LeaseMs: length.Milliseconds()}})
}

func (n *node) renew(seq uint64) {
	l := n.send(seq)
	n.apply(l)
	n.Take(l)
}

func (n *node) want(t *testing.T, state lifecycle.State, left time.Duration) {
	t.Helper()
	if got := n.Standing().State; got != state || n.Left() != left {
		t.Errorf("state %d with %s left, want %d with %s", got, n.Left(), state, left)
	}
}

func TestALeaseNeedsItsSettleAndRunsFromItsSending(t *testing.T) {
	n := newNode(0)
	l := n.send(1)
	n.pass(2*time.Second, 2*time.Second)
	n.Take(l)
	n.want(t, lifecycle.Starting, 0)
	n.apply(l)
	n.Take(l)
	n.want(t, lifecycle.Serving, 3*time.Second)
}

func TestALeaseAgesByEitherClock(t *testing.T) {
	for name, c := range map[string]struct{ calendar, mono, left time.Duration }{
		"running":         {2 * time.Second, 2 * time.Second, 3 * time.Second},
		"to its end":      {length, length, 0},
		"a short suspend": {4 * time.Second, time.Second, time.Second},
		"a long suspend":  {time.Minute, time.Second, 0},
		"set back a bit":  {time.Second, 3 * time.Second, 2 * time.Second},
		"set back a day":  {-24 * time.Hour, time.Second, 0},
	} {
		n := newNode(0)
		n.renew(1)
		n.pass(c.calendar, c.mono)
		if v, ok := n.View(); ok != (c.left > 0) || v.Left != c.left {
			t.Errorf("%s: a view is %v, with %s left; want %s", name, ok, v.Left, c.left)
		}
	}
}

func TestASuspendIsNotUndoneBySettingTheCalendarBack(t *testing.T) {
	n := newNode(0)
	n.renew(1)
	inFlight := n.send(2)
	n.pass(3*time.Second, 0)
	n.want(t, lifecycle.Serving, 2*time.Second)
	n.pass(-2*time.Second, 0)
	n.want(t, lifecycle.Serving, 2*time.Second)

	n.apply(inFlight)
	n.Take(inFlight)
	n.want(t, lifecycle.Serving, 2*time.Second)
	n.pass(4*time.Second, 0)
	n.want(t, lifecycle.Lapsed, 0)
	n.pass(-4*time.Second, time.Millisecond)
	n.want(t, lifecycle.Lapsed, 0)

	n.renew(3)
	n.want(t, lifecycle.Serving, length)
}

func TestAStaleViewIsNoLease(t *testing.T) {
	n := newNode(time.Minute)
	n.renew(1)
	n.pass(length, length)
	if v, ok := n.View(); !ok || v.Left > 0 {
		t.Errorf("a view is %v, with %s left", ok, v.Left)
	}
	n.want(t, lifecycle.Lapsed, 0)
}

func TestOnlyAFinalHaltOutlastsTheNextLease(t *testing.T) {
	n := newNode(time.Minute)
	n.renew(1)
	n.Halt(lifecycle.Standing{State: lifecycle.ClockWrong})
	if _, ok := n.View(); ok {
		t.Error("a halted node has a view")
	}
	n.renew(2)
	n.want(t, lifecycle.Serving, length)

	n.Halt(lifecycle.Removed.Standing())
	n.Halt(lifecycle.Restoring.Standing())
	n.renew(3)
	n.want(t, lifecycle.Removed, 0)
}

func TestAWatchOutlastsAHolderWithASlowClock(t *testing.T) {
	var w Watch
	at := func(d time.Duration) limiter.Instant { return limiter.Instant{Mono: time.Hour + d} }
	boots := []fsm.Boot{{ID: 7, Seq: 1, LeaseMs: length.Milliseconds(), Leased: true}}
	w.Update(boots, nil, at(0))
	w.Update(boots, nil, at(time.Second)) // another node's entry does not renew it

	if slowest := at(length * 100 / 98); len(w.Running(slowest)) != 1 || len(w.Lapsed(slowest)) != 0 {
		t.Error("the watch gave up on a lease that its holder may still be using")
	}
	if later := at(length + length/10); len(w.Running(later)) != 0 || len(w.Lapsed(later)) != 1 {
		t.Error("the watch still waits for a lease that is over")
	}
}

func TestABootIsSilentOnceItIgnoresARecall(t *testing.T) {
	var w Watch
	at := func(d time.Duration) limiter.Instant { return limiter.Instant{Mono: time.Hour + d} }
	boots := []fsm.Boot{{ID: 7, Seq: 1, LeaseMs: length.Milliseconds(), Leased: true}}
	w.Update(boots, []fsm.Recall{{From: []limiter.Holding{{Boot: 7}}}}, at(0))
	if w.IsSilent(7, at(recallPatience-1)) || !w.IsSilent(7, at(recallPatience)) || !w.IsSilent(8, at(0)) {
		t.Error("the wrong boot is silent")
	}
	boots[0].Seq++
	if w.Update(boots, nil, at(recallPatience)); w.IsSilent(7, at(recallPatience)) {
		t.Error("it is still silent after a Settle")
	}
}
