package fsm

import (
	"cmp"
	"iter"
	"slices"
	"sort"
)

// Notice is an event of either kind. Exactly one of the two is set.
type Notice struct {
	ID        uint64
	AtMs      int64
	Change    *Event
	Threshold *Threshold
}

// noticeID numbers changes and thresholds in one sequence, and leaves revisions as they are.
func (e *Event) noticeID() uint64 { return e.Revision + e.Announced }

// Notices yields the events that are kept, oldest first, from after an id.
func (s *State) Notices(after uint64) iter.Seq[Notice] {
	s.mu.RLock()
	defer s.mu.RUnlock()
	audit := s.audit[sort.Search(len(s.audit), func(i int) bool { return s.audit[i].noticeID() > after }):]
	thresholds := s.thresholds[sort.Search(len(s.thresholds), func(i int) bool { return s.thresholds[i].ID > after }):]
	return func(yield func(Notice) bool) {
		for a, t := audit, thresholds; len(a)+len(t) > 0; {
			var n Notice
			if len(t) == 0 || len(a) > 0 && a[0].noticeID() < t[0].ID {
				n, a = Notice{ID: a[0].noticeID(), AtMs: a[0].AtMs, Change: a[0]}, a[1:]
			} else {
				n, t = Notice{ID: t[0].ID, AtMs: t[0].AtMs, Threshold: t[0]}, t[1:]
			}
			if !yield(n) {
				return
			}
		}
	}
}

// Notice finds an event, and reports false if it is no longer kept.
func (s *State) Notice(id uint64) (Notice, bool) {
	for n := range s.Notices(id - 1) {
		return n, n.ID == id
	}
	return Notice{}, false
}

// Webhook is how far the events have been posted. Whichever node leads goes on from here.
type Webhook struct {
	// Each event up to Through is done with, unless it is Pending.
	Through uint64   `cbor:"1,keyasint,omitempty"`
	Pending []uint64 `cbor:"2,keyasint,omitempty"` // in order
	// GivenUp counts the events that were never accepted.
	GivenUp int64 `cbor:"3,keyasint,omitempty"`
	// Error is why the latest attempt failed, until nothing is pending.
	Error string `cbor:"4,keyasint,omitempty"`
}

// Posted moves the Webhook on. Its sender must have tried every event from the
// Through that it found up to this one, so two leaders that overlap lose nothing.
type Posted struct {
	Era     uint64   `cbor:"1,keyasint,omitempty"`
	Through uint64   `cbor:"2,keyasint"`
	Pending []uint64 `cbor:"3,keyasint,omitempty"` // in order: those that the sender has not told of before
	Done    []uint64 `cbor:"4,keyasint,omitempty"` // in order: those that it has
	GivenUp int64    `cbor:"5,keyasint,omitempty"`
	Error   string   `cbor:"6,keyasint,omitempty"`
}

// Webhook returns how far the events have been posted, and the id of the last.
func (s *State) Webhook() (w Webhook, last uint64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return value(s.webhook), s.revision + s.announced
}

func (s *State) posted(c *Posted) Result {
	if c.Era != s.era {
		return refuse(Faultf(FaultConflict, "a backup has been restored since"))
	}
	old := value(s.webhook)
	w := &Webhook{Through: max(old.Through, c.Through), GivenUp: old.GivenUp + c.GivenUp}
	w.Pending = slices.DeleteFunc(slices.Clone(old.Pending), func(id uint64) bool {
		_, done := slices.BinarySearch(c.Done, id)
		return done
	})
	first, _ := slices.BinarySearch(c.Pending, old.Through+1)
	if w.Pending = append(w.Pending, c.Pending[first:]...); len(w.Pending) > 0 {
		w.Error = cmp.Or(c.Error, old.Error)
	}
	s.webhook = w
	return Result{}
}
