package limiter

import "time"

const (
	// A spent key adds nothing to its own rate limits, but its owner's other keys may add to theirs.
	ownGlance, sharedGlance = 30 * time.Second, time.Second
	// steadyAfter is longer than the requests that met the end of a quota take to hand their share of a rate back.
	steadyAfter = 500 * time.Millisecond
)

// glance is what a rate limit showed when a quota refused a request. The refusals
// that follow repeat it, so that a spent key costs its rate limits' home nothing.
type glance struct {
	generation   uint64
	quotasLeft   int64 // if this has changed, the key has spent something since
	left         int64
	resetAtMs    int64 // 0 for an empty window
	since, until time.Duration
	isSteady     bool // only then is it repeated
}

func quotasLeft(rules []Rule) (sum int64) {
	for i := range rules {
		if r := &rules[i]; r.Window.IsQuota() {
			sum += r.Remaining
		}
	}
	return sum
}

// Glance fills in the rate limits as NoteGlance was last told, if that still holds for all of them.
func (m *RateMeter) Glance(route uint64, rules []Rule, now Instant) bool {
	notes, left := m.lock(route), quotasLeft(rules)
	defer notes.mu.Unlock()
	for i := range rules {
		if r := &rules[i]; !r.Window.IsQuota() {
			g := notes.glances[r.rateID(route)]
			if !g.isSteady || now.Mono >= g.until || g.generation != r.Generation || g.quotasLeft != left {
				return false
			}
			if r.Remaining, r.Over = max(g.left, 0), max(-g.left, 0); g.resetAtMs != 0 {
				r.ResetAtMs = max(g.resetAtMs, now.UnixMs)
			}
		}
	}
	return true
}

// NoteGlance remembers the rate limits until a request leaves their windows.
func (m *RateMeter) NoteGlance(route uint64, rules []Rule, now Instant) {
	notes, left := m.lock(route), quotasLeft(rules)
	defer notes.mu.Unlock()
	if notes.glances == nil {
		notes.glances = map[RateID]glance{}
	}
	for i := range rules {
		r := &rules[i]
		if r.Window.IsQuota() || len(notes.glances) >= maxRateNotes {
			continue
		}
		g, lasts := glance{generation: r.Generation, quotasLeft: left, left: r.Remaining - r.Over}, ownGlance
		if r.Subject.IsOwner() || r.Ledger != "" || r.OnHold > 0 {
			lasts = sharedGlance
		}
		if r.Remaining < r.Size {
			g.resetAtMs, lasts = r.ResetAtMs, min(lasts, max(time.Duration(r.ResetAtMs-now.UnixMs)*time.Millisecond, refusalMemory))
		}
		id := r.rateID(route)
		old, known := notes.glances[id]
		if g.since, g.until = now.Mono, now.Mono+lasts; known && old.generation == g.generation && old.quotasLeft == left && old.left == g.left {
			g.since = old.since
		}
		g.isSteady = r.Remaining == r.Size || now.Mono-g.since >= steadyAfter
		notes.glances[id] = g
	}
}
