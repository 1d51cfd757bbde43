package history

import (
	"slices"
	"time"
)

// The checks here are of what a cluster must do, not of what it must never do.
// They hold only where no machine stalls unless it is told to.

const (
	// recovery is how long a cluster has to find its feet after a change that it need not hide.
	recovery = 7 * time.Second
	// convalescence is the longest that a repaired node counts as unwell.
	convalescence = 20 * time.Second
)

// Ailment is a fault, as it bears on who must answer.
type Ailment struct {
	Nodes []string
	// Over is when the cluster was next seen healthy.
	From, Repaired, Over time.Duration
	// Unnoticed means that if it is the only one, the other nodes get no time to recover.
	Unnoticed bool
	// Excused means that nothing is demanded while it lasts.
	Excused bool
}

// ailing lists the ailments in force at some time between two others.
func (h *History) ailing(from, to time.Duration) []Ailment {
	return slices.DeleteFunc(slices.Clone(h.Ailments), func(a Ailment) bool {
		return a.From > to || a.Over < from || a.Repaired+convalescence < from && h.mendsFrom(a)+convalescence < from
	})
}

// mendsFrom is when a node could begin to recover. A wiped one, for example, needs a majority
// to take it in, so it also waits for a later fault that may leave the cluster without one.
func (h *History) mendsFrom(a Ailment) time.Duration {
	from := a.Repaired
	for _, later := range h.Ailments { // in the order in which they began
		if later.Repaired <= from || later.From > from+convalescence {
			continue
		}
		well := slices.DeleteFunc(slices.Clone(h.Voters), func(node string) bool {
			return slices.Contains(a.Nodes, node) || slices.Contains(later.Nodes, node)
		})
		if len(well) <= len(h.Voters)/2 {
			from = later.Repaired
		}
	}
	return from
}

// mustAnswer reports whether a call's node was well, and had a majority that was.
func (h *History) mustAnswer(o Op, ailing []Ailment) bool {
	isUnwell := func(node string) bool {
		return slices.ContainsFunc(ailing, func(a Ailment) bool { return a.Excused || slices.Contains(a.Nodes, node) })
	}
	if well := slices.DeleteFunc(slices.Clone(h.Voters), isUnwell); isUnwell(o.Node) || len(well) <= len(h.Voters)/2 {
		return false
	}
	isRecent := func(at time.Duration) bool { return o.Start-recovery <= at && at <= o.End }
	justChanged := slices.ContainsFunc(ailing, func(a Ailment) bool { return isRecent(a.From) || isRecent(a.Repaired) })
	return !justChanged || len(ailing) == 1 && ailing[0].Unnoticed
}

// CheckAvailable finds a call that got no answer, though a healthy majority was in its node's reach.
func (h *History) CheckAvailable(count *Totals) []Violation {
	for _, o := range h.Ops {
		ailing := h.ailing(o.Start, o.End)
		if o.Shared || !h.mustAnswer(o, ailing) {
			continue
		}
		if !o.answered() {
			return violated(Available, "%s\n\twhile the only faults were %+v", o, ailing)
		}
		if len(ailing) > 0 {
			count.Demanded++
		}
	}
	return nil
}

// CheckRefusals finds a request that a healthy cluster refused, though its quota had room.
func (h *History) CheckRefusals(count *Totals) (found []Violation) {
	answers := h.answerTimes()
	for _, s := range h.subjects() {
		// What is gone only grows, so a refusal that leaves less room than one before it is sound too.
		shown := map[int64]int64{}
		for _, o := range s.ops {
			if !o.Short || o.Outcome != OverQuota || len(h.ailing(o.Start, o.End)) > 0 {
				continue
			}
			count.Justified++
			if needs := o.Saw.Limit - o.Value + 1; needs > shown[o.Window] {
				gone, returning := h.goneBy(s, o, answers)
				if shown[o.Window] = gone; gone+returning < needs {
					found = append(found, violated(Refusals, "%s\n\tthough at most %d can have been used or lost", o, gone+returning)...)
					break
				}
			}
		}
	}
	return found
}

// goneBy is the most of a quota that can have been used or lost when a refusal
// was answered, and the most that was charged and on its way back.
func (h *History) goneBy(s subject, refusal Op, answers map[string][]time.Duration) (gone, returning int64) {
	past := History{Lease: h.Lease, Crashes: slices.DeleteFunc(slices.Clone(h.Crashes), func(c Crash) bool { return c.At > refusal.End })}
	s.ops = slices.DeleteFunc(slices.Clone(s.ops), func(o Op) bool { return o.Start > refusal.End })
	for _, o := range s.ops {
		if o.Kind == Verify && (o.Outcome == Unavailable || o.Outcome == Revoked) && o.End+h.Lease >= refusal.Start {
			returning += o.Value
		}
	}
	a := past.account(s, refusal.Window, answers)
	return a.admitted + a.inFlight + a.mayLose, returning
}
