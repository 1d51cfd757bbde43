package webhook

import (
	"container/heap"
	"slices"
	"time"

	"github.com/keytoll/keytoll/fsm"
)

const (
	// mostAtOnce posts run together. Retries get half, so that events which hang leave room for new ones.
	mostAtOnce = 16
	// mostPending events are being retried. Later ones wait their turn in the list of events.
	mostPending = 100_000

	firstWait, longestWait = time.Second, 10 * time.Minute
	giveUpAfter            = 24 * time.Hour
)

// attempt is an event's next or current post.
type attempt struct {
	id       uint64
	failures int
	due      time.Duration
}

// queue is what one leader knows of the posting. It does no I/O.
type queue struct {
	through uint64 // every event up to here has been started, or is not wanted
	pending map[uint64]bool
	retries schedule

	running, retrying int
	givenUp           int64 // since the last progress that was committed
	reason            string
}

func newQueue(from fsm.Webhook) *queue {
	q := &queue{through: from.Through, pending: map[uint64]bool{}, reason: from.Error}
	for _, id := range from.Pending { // in order, and so a heap already
		q.pending[id], q.retries = true, append(q.retries, attempt{id: id, failures: 1})
	}
	return q
}

func (q *queue) hasRoom() bool { return q.running < mostAtOnce && len(q.pending) < mostPending }

// start takes the event that follows q.through.
func (q *queue) start(id uint64) attempt {
	q.through, q.pending[id] = id, true
	q.running++
	return attempt{id: id}
}

// retry reports false if none is due, or there is no room for one.
func (q *queue) retry(now time.Duration) (attempt, bool) {
	if len(q.retries) == 0 || q.retries[0].due > now || q.running >= mostAtOnce || q.retrying >= mostAtOnce/2 {
		return attempt{}, false
	}
	q.running++
	q.retrying++
	return heap.Pop(&q.retries).(attempt), true
}

// finish takes the reason why an attempt failed, or "", and its event's age.
func (q *queue) finish(a attempt, reason string, age, now time.Duration) {
	if q.running--; a.failures > 0 {
		q.retrying--
	}
	switch {
	case reason == "":
		delete(q.pending, a.id)
	case age >= giveUpAfter:
		delete(q.pending, a.id)
		q.givenUp++
	default:
		q.reason, a.due = reason, now+min(firstWait<<min(a.failures, 16), longestWait)
		a.failures++
		heap.Push(&q.retries, a)
	}
}

// progress is what the replicated record lacks, or nil. It is worked out afresh
// each time, so a commit whose outcome is unknown needs no care.
func (q *queue) progress(stored fsm.Webhook) *fsm.Posted {
	p := &fsm.Posted{Through: q.through, GivenUp: q.givenUp, Error: q.reason}
	for id := range q.pending {
		if id > stored.Through {
			p.Pending = append(p.Pending, id)
		}
	}
	slices.Sort(p.Pending)
	p.Done = slices.DeleteFunc(slices.Clone(stored.Pending), func(id uint64) bool { return id > q.through || q.pending[id] })
	if len(q.pending) == 0 {
		q.reason, p.Error = "", ""
	}
	isNewReason := len(stored.Pending) > 0 && p.Error != "" && p.Error != stored.Error
	if p.Through <= stored.Through && len(p.Done) == 0 && p.GivenUp == 0 && !isNewReason {
		return nil
	}
	return p
}

// schedule is a heap, with the soonest first.
type schedule []attempt

func (s schedule) Len() int           { return len(s) }
func (s schedule) Less(i, j int) bool { return s[i].due < s[j].due }
func (s schedule) Swap(i, j int)      { s[i], s[j] = s[j], s[i] }
func (s *schedule) Push(a any)        { *s = append(*s, a.(attempt)) }

func (s *schedule) Pop() any {
	last := (*s)[len(*s)-1]
	*s = (*s)[:len(*s)-1]
	return last
}
