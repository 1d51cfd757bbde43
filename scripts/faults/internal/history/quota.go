package history

import (
	"slices"
	"time"
)

// slack is more than a serving node's clock can be from the true time.
const slack = 10 * time.Second

// checkQuota finds an admission that took the total past every limit that can
// have been in force during it. So a cut is held to as well as a raise.
func (s subject) checkQuota() []Violation {
	byWindow := map[int64]int64{}
	for _, o := range s.ops {
		if o.Kind != Verify || o.Outcome != OK {
			continue
		}
		byWindow[o.Window] += o.Value
		admitted := byWindow[o.Window]
		allows := func(v version) bool { return v.mayDecide(o) && (v.write.Value == 0 || admitted <= v.write.Value) }
		if !slices.ContainsFunc(s.versions, allows) {
			return violated(WithinQuota, "%s\n\ttook the total admitted to %d", o, admitted)
		}
	}
	return nil
}

// CheckWindows finds a decision that counted toward a day which no sound clock
// showed. zero is the true time at the clients' time 0.
func (h *History) CheckWindows(zero time.Time) []Violation {
	const day = 24 * time.Hour
	for _, o := range h.Ops {
		end := time.Unix(o.Window, 0).Sub(zero)
		if o.Window != 0 && (o.Start > end+slack || o.End < end-day-slack) {
			return violated(Windows, "%s\n\tcounted toward the day that ends at %.3fs", o, end.Seconds())
		}
	}
	return nil
}

// account is what the clients can tell of one quota in one window.
type account struct {
	admitted int64
	// inFlight is the cost of the requests that may have been charged without being admitted.
	inFlight int64
	// mayLose is 1% of the highest limit so far, for each crash of a node that may have held some.
	mayLose int64
}

// answerTimes lists when each node's decisions began, in order.
func (h *History) answerTimes() map[string][]time.Duration {
	times := map[string][]time.Duration{}
	for _, o := range h.Ops {
		if o.Kind == Verify && o.answered() {
			times[o.Node] = append(times[o.Node], o.Start)
		}
	}
	for _, starts := range times {
		slices.Sort(starts)
	}
	return times
}

func (h *History) account(s subject, window int64, answers map[string][]time.Duration) (a account) {
	exposed := map[Crash]bool{}
	for _, o := range s.ops {
		if o.Kind != Verify || o.Outcome == NotSent {
			continue
		}
		next := slices.IndexFunc(h.Crashes, func(c Crash) bool { return c.Node == o.Node && c.At >= o.Start })
		if next >= 0 {
			exposed[h.Crashes[next]] = true
		}
		switch {
		case o.Outcome == OK && o.Window == window:
			a.admitted += o.Value
		case o.Outcome == Unknown:
			a.inFlight += o.Value
		case next >= 0 && (o.Outcome == Unavailable || o.Outcome == Revoked):
			// Its charge is handed back in the node's next Settle. A decision
			// a whole lease later proves that there was one.
			later, _ := slices.BinarySearch(answers[o.Node], o.End+h.Lease)
			if later == len(answers[o.Node]) || answers[o.Node][later] > h.Crashes[next].At {
				a.inFlight += o.Value
			}
		}
	}
	for _, crash := range h.Crashes {
		// A quota that resets leaves a few units with every node, even one that is not yet known to be dead.
		until, later := crash.At, answers[crash.Node]
		if back, _ := slices.BinarySearch(later, crash.At); window != 0 && back < len(later) {
			until = later[back]
		} else if window != 0 {
			until = never
		}
		if !exposed[crash] && (window == 0 || len(s.ops) == 0 || until < s.ops[0].Start) {
			continue
		}
		var highest int64
		for _, v := range s.versions {
			if v.write.Start <= until {
				highest = max(highest, v.write.Value)
			}
		}
		a.mayLose += highest / 100
	}
	return a
}

func (a account) withheld(u Usage) int64 { return max(u.Limit-a.admitted, 0) }

func (a account) check(name string, u Usage) (found []Violation) {
	switch {
	case u.Drained && a.withheld(u) > a.mayLose+a.inFlight:
		found = violated(Withheld, "%s admitted %d of %d; crashes explain %d and requests in flight %d", name, a.admitted, u.Limit, a.mayLose, a.inFlight)
	case u.Lost > a.mayLose:
		found = violated(Withheld, "%s shows %d lost; crashes explain %d", name, u.Lost, a.mayLose)
	}
	if u.Used+u.Lost < a.admitted || u.Used > a.admitted+a.inFlight {
		found = append(found, violated(Accounted, "%s shows %d used and %d lost, but admitted %d with %d in flight", name, u.Used, u.Lost, a.admitted, a.inFlight)...)
	}
	return found
}
