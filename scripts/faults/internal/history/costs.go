package history

import (
	"fmt"
	"slices"
	"time"
)

// Ending is what a client does with a hold.
type Ending string

// The endings. Charged is work that had no hold.
const (
	Closed    Ending = "closed"
	Cancelled Ending = "cancelled"
	Abandoned Ending = "abandoned"
	Charged   Ending = "charged"
)

// Job is one piece of work whose cost is known afterwards. Its client repeats
// each call, on any node, until it knows what became of it.
type Job struct {
	Ending           Ending
	Estimate, Actual int64
	Hold             time.Duration
	CancelOnExpiry   bool

	// Asked is the start of the first call, and Admitted the end of the first that said yes, or 0.
	Asked, Admitted time.Duration
	// Holds and Firsts count the different holds that it was given, and the admissions that were not marked as repeats.
	Holds, Firsts int
	// Began is the start of the first close or cancel, and Ended is when one had an answer.
	Began, Ended time.Duration
	Expired      bool
	// Contradicted means that the repeat of a call had another answer.
	Contradicted bool
}

func (j Job) String() string { return fmt.Sprintf("%+v", plainJob(j)) }

type plainJob Job

// counts is what the job must have added to its quota.
func (j Job) counts() int64 {
	switch {
	case j.Admitted == 0, j.Expired && j.CancelOnExpiry, !j.Expired && j.Ending == Cancelled:
		return 0
	case j.Expired:
		return j.Estimate
	}
	return j.Actual
}

// isOpen reports whether its hold was certainly open at a time.
func (j Job) isOpen(at time.Duration) bool {
	return j.Admitted != 0 && j.Admitted <= at && at < j.Asked+j.Hold-holdSlack && (j.Began == 0 || at < j.Began)
}

// holdSlack is more than two serving nodes' clocks can be apart.
const holdSlack = 5 * time.Second

// Budget is a key with a quota of tokens and an owner of its own.
type Budget struct {
	Name           string
	Limit, AtATime int64
	AlertAt        []int
	// Overruns means that true amounts may pass their estimates, and so the limit.
	Overruns bool
	Jobs     []Job
	// Spent and InDoubt are the tokens of plain decisions that were admitted, or had no answer.
	Spent, InDoubt int64

	// What the cluster says, after every hold's time and before any is asked about again.
	Used, Lost, Held, Billed int64
	Thresholds               []int
}

// Event is one of the cluster's, and whether the webhook's receiver has taken it.
type Event struct {
	ID        string
	Delivered bool
}

// CheckCosts holds each budget to its jobs, and the webhook to the events.
func (h *History) CheckCosts(count *Totals) (found []Violation) {
	for _, b := range h.Budgets {
		found = slices.Concat(found, b.checkJobs(count), b.checkEstimates(), b.checkCounted(), b.checkThresholds())
		count.Thresholds += len(b.Thresholds)
	}
	if i := slices.IndexFunc(h.Events, func(e Event) bool { return !e.Delivered }); i >= 0 {
		found = append(found, violated(Alerts, "event %s\n\tnever reached the webhook", h.Events[i].ID)...)
	}
	return found
}

func (b *Budget) checkJobs(count *Totals) []Violation {
	for _, j := range b.Jobs {
		switch {
		case j.Holds > 1 || j.Firsts > 1 || j.Contradicted:
			return violated(Counted, "%s\n\ttook a repeat for a new call: %s", b.Name, j)
		case j.Expired && j.Ended < j.Asked+j.Hold-holdSlack:
			return violated(Expiry, "%s\n\tended a hold early: %s", b.Name, j)
		case j.Holds > 0 && !j.Expired && j.Began > j.Admitted+j.Hold+holdSlack:
			return violated(Expiry, "%s\n\tkept a hold open past its time: %s", b.Name, j)
		case j.Expired:
			count.Expired++
		}
		count.Holds += j.Holds
	}
	if b.Held != 0 {
		return violated(Expiry, "%s\n\tstill shows %d held, after every hold's time", b.Name, b.Held)
	}
	return nil
}

// checkEstimates adds up the least that can have been set aside or counted at each admission.
func (b *Budget) checkEstimates() []Violation {
	for _, admitted := range b.Jobs {
		var least, open int64
		for _, j := range b.Jobs {
			if j.isOpen(admitted.Admitted) {
				least, open = least+j.Estimate, open+1
			} else if j.Admitted <= admitted.Admitted {
				least += min(j.Estimate, j.counts())
			}
		}
		if least > b.Limit && !b.Overruns || open > b.AtATime {
			return violated(WithinQuota, "%s\n\thad %d tokens in all and %d holds open when it admitted %s", b.Name, least, open, admitted)
		}
	}
	if b.Spent > b.Limit {
		return violated(WithinQuota, "%s\n\tadmitted %d tokens of %d", b.Name, b.Spent, b.Limit)
	}
	return nil
}

func (b *Budget) checkCounted() []Violation {
	want := b.Spent
	for _, j := range b.Jobs {
		want += j.counts()
	}
	isExact := b.Used == want && b.Billed == want && b.Lost == 0
	// Plain decisions are spent from allowances, which a crash takes with it.
	if b.Spent+b.InDoubt == 0 && !isExact || b.Used+b.Lost < want || max(b.Used, b.Billed) > want+b.InDoubt {
		return violated(Counted, "%s\n\tshows %d used, %d lost and %d billed, but its clients count %d, with %d in doubt", b.Name, b.Used, b.Lost, b.Billed, want, b.InDoubt)
	}
	return nil
}

func (b *Budget) checkThresholds() []Violation {
	reached := func(usage int64) []int {
		return slices.DeleteFunc(slices.Clone(b.AlertAt), func(percent int) bool { return usage*100 < b.Limit*int64(percent) })
	}
	// A charge that admitted nobody counts until it is handed back.
	least, most := reached(b.Used+b.Lost), reached(b.Used+b.Lost+b.InDoubt)
	if n := len(b.Thresholds); n < len(least) || n > len(most) || !slices.Equal(b.Thresholds, most[:n]) {
		return violated(Alerts, "%s\n\thas used %d and lost %d of %d, with events for %v", b.Name, b.Used, b.Lost, b.Limit, b.Thresholds)
	}
	return nil
}
