package history

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// Statement is what the cluster bills an owner for one month of its cycle.
type Statement struct {
	Start, End time.Time
	Final      bool
	Bill
}

// Bill is some decisions, as a statement counts them.
type Bill struct{ Admitted, Refused, Used int64 }

func (b Bill) plus(o Bill) Bill {
	return Bill{b.Admitted + o.Admitted, b.Refused + o.Refused, b.Used + o.Used}
}

func (b Bill) exceeds(o Bill) bool {
	return b.Admitted > o.Admitted || b.Refused > o.Refused || b.Used > o.Used
}

// mayBill is the most that a decision can add to an owner's statements.
func (o Op) mayBill(owner string) Bill {
	switch {
	case o.Outcome == Unknown:
		return Bill{1, 1, o.Value}
	case o.Owner != owner:
	case o.Outcome == OK:
		return Bill{Admitted: 1, Used: o.Value}
	case o.Outcome == OverQuota || o.Outcome == Revoked:
		return Bill{Refused: 1}
	}
	return Bill{}
}

// CheckBilling holds the billed keys to their daily limits, and the statements
// against the decisions. zero is the true time at the clients' time 0.
func (h *History) CheckBilling(zero time.Time, count *Totals) []Violation {
	ops := slices.SortedStableFunc(slices.Values(h.Billed), func(a, b Op) int { return cmp.Compare(a.End, b.End) })
	found := checkCycles(ops, zero)
	for _, owner := range slices.Sorted(maps.Keys(h.Statements)) {
		count.Statements += len(h.Statements[owner])
		found = append(found, h.checkStatements(owner, zero)...)
	}
	return found
}

// checkCycles finds a fresh quota that was handed out before the last had ended.
// A change of cycle or owner may move that end, but only to later.
func checkCycles(ops []Op, zero time.Time) []Violation {
	type window struct{ end, admitted int64 }
	current := map[string]window{}
	for _, o := range ops {
		w := current[o.Subject]
		if o.Outcome != OK || o.Window < w.end && o.Start > time.Unix(o.Window, 0).Sub(zero)-slack {
			continue // of the window before, on a slow clock
		}
		if o.Window > w.end && o.End > time.Unix(w.end, 0).Sub(zero)-slack {
			w.admitted = 0
		}
		w.end, w.admitted = max(w.end, o.Window), w.admitted+o.Value
		if current[o.Subject] = w; w.admitted > o.Saw.Limit {
			return violated(Cycles, "%s\n\ttook the total admitted to %d, in a window that had not ended", o, w.admitted)
		}
	}
	return nil
}

// checkStatements bounds what an owner has been billed by the end of each
// statement. A late report may go into a later one, but never into an earlier.
func (h *History) checkStatements(owner string, zero time.Time) []Violation {
	statements, answers := h.Statements[owner], h.answerTimes()
	var billed Bill
	for i := 0; i <= len(statements); i++ {
		end := never - slack // the last turn is for all of them together
		if i < len(statements) {
			st := statements[i]
			if !st.End.After(st.Start) || i > 0 && st.Start.Before(statements[i-1].End) {
				return violated(Statements, "%s's statements overlap: %+v", owner, statements)
			}
			billed, end = billed.plus(st.Bill), st.End.Sub(zero)
		}
		var least, most Bill
		for _, o := range h.Billed {
			if o.Start <= end+slack {
				most = most.plus(o.mayBill(owner))
			}
			onTime := i == len(statements) || o.End < end-slack && len(h.ailing(o.Start, o.End+2*h.Lease)) == 0
			if o.answered() && onTime && !h.mayBeDropped(o, answers[o.Node]) {
				least = least.plus(o.mayBill(owner))
			}
		}
		if billed.exceeds(most) || least.exceeds(billed) {
			return violated(Statements, "%s's first %d statements bill %+v\n\tand the clients saw from %+v to %+v: %+v", owner, min(i+1, len(statements)), billed, least, most, statements)
		}
	}
	return nil
}

// mayBeDropped reports whether a decision was in its node's last seconds of serving before a crash.
func (h *History) mayBeDropped(o Op, answers []time.Duration) bool {
	next := slices.IndexFunc(h.Crashes, func(c Crash) bool { return c.Node == o.Node && c.At >= o.Start })
	later, _ := slices.BinarySearch(answers, o.End+2*h.Lease)
	return next >= 0 && (later == len(answers) || answers[later] > h.Crashes[next].At)
}

// CheckFinal finds a statement that changed, or went, after it was final.
func CheckFinal(earlier, later []Statement) []Violation {
	for _, st := range earlier {
		if st.Final && !slices.Contains(later, st) {
			return violated(Statements, "%+v was final\n\tand is not among %+v", st, later)
		}
	}
	return nil
}
