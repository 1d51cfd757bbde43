package lease

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/clock"
	"github.com/keytoll/keytoll/cluster/internal/lifecycle"
	"github.com/keytoll/keytoll/cluster/internal/wake"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

const (
	// Patience is how long a management call waits for a lease.
	Patience = 2 * time.Second
	// bootBits of a boot's id count the process's boots. The rest is random.
	bootBits = 16
	// jitter is more than the two clocks differ by when nothing has happened, and well within a writer's margin.
	jitter = 5 * time.Millisecond
)

// ErrNone means that the node may not answer. Its standing says why.
var ErrNone = errors.New("this node holds no lease")

// Lease is a boot's right to answer.
type Lease struct {
	Boot, Seq uint64           // of the Settle that asked for it
	Sent      limiter.Instant  // before that Settle was first sent
	Meter     *limiter.Meter   // what the boot may spend meanwhile
	Reading   *limiter.Reading // nil while it may pick nothing up from the ledgers

	era uint64
}

// View is the state, at a moment when this node was entitled to answer from it.
type View struct {
	*Lease
	State *fsm.State
	Now   limiter.Instant
	// Left is what remains of the lease. It is 0 or less only under ServeStale.
	Left time.Duration
}

// Terms are what the operator chose.
type Terms struct {
	Length time.Duration
	// ServeStale is how long after its lease a node goes on, outside the promise.
	ServeStale time.Duration
}

// Holder holds this node's lease, and knows why when there is none.
type Holder struct {
	terms   Terms
	clock   clock.Clock
	replica Replica
	resumed func()
	process uint64

	lease            atomic.Pointer[Lease] // nil unless the standing is Serving
	renewed, changed wake.Beacon
	// afterSuspend is the reading that showed the calendar furthest ahead. Without
	// it, setting the calendar back would make a lease that has run out good again.
	afterSuspend atomic.Pointer[limiter.Instant]

	mu       sync.Mutex
	standing lifecycle.Standing
}

// NewHolder returns the Holder of a node that is starting. It calls resumed at the
// first lease, and at the first after each Halt.
func NewHolder(terms Terms, c clock.Clock, replica Replica, resumed func()) *Holder {
	return &Holder{
		terms: terms, clock: c, replica: replica, resumed: resumed,
		process: rand.Uint64() >> bootBits, standing: lifecycle.Starting.Standing(),
	}
}

// Length is how long a lease lasts.
func (h *Holder) Length() time.Duration { return h.terms.Length }

// BootID names this process's boot with that count.
func (h *Holder) BootID(count uint64) uint64 { return h.process<<bootBits | count%(1<<bootBits) }

// Owns reports whether a boot is this process's, and so answers from its state.
func (h *Holder) Owns(boot uint64) bool { return boot>>bootBits == h.process }

// Take is rule 1. It does nothing unless the state shows the lease's Settle,
// or if the node stands aside or has halted for good.
func (h *Holder) Take(l Lease) {
	state := h.replica.State()
	if !slices.ContainsFunc(state.Boots(), func(b fsm.Boot) bool { return b.ID == l.Boot && b.Seq == l.Seq && !b.Ended }) {
		return
	}
	l.era = state.Era()

	h.mu.Lock()
	defer h.mu.Unlock()
	if h.standing.State.IsFinal() || h.standing.State.StandsAside() {
		return
	}
	h.lease.Store(&l)
	h.renewed.Fire()
	if h.standing.State != lifecycle.Serving {
		h.standing = lifecycle.Serving.Standing()
		h.resumed()
		h.changed.Fire()
	}
}

// age is how long ago a lease began, by whichever clock shows more. The
// monotonic clock stops during a suspend, and the calendar can be set back.
// It reports false if the calendar has jumped, and so cannot place a quota's window.
func (h *Holder) age(l *Lease, now limiter.Instant) (time.Duration, bool) {
	gap, suspended := clock.Drift(l.Sent, now), time.Duration(0)
	seen := h.afterSuspend.Load()
	if seen != nil && seen.Mono >= l.Sent.Mono {
		suspended = max(clock.Drift(l.Sent, *seen), 0)
	}
	if gap > suspended+jitter {
		h.afterSuspend.CompareAndSwap(seen, new(now)) // or else another request has just noted it
	}
	suspended = max(suspended, gap)
	return now.Mono - l.Sent.Mono + suspended, max(suspended, -gap) < clock.MaxSkew
}

// View is rule 2. It takes no lock, and reports false if the node may not answer.
func (h *Holder) View() (View, bool) {
	// The order is the proof: the lease, then the clock, and only then the state.
	l := h.lease.Load()
	if l == nil {
		return View{}, false
	}
	now := h.clock.Now()
	age, steady := h.age(l, now)
	state := h.replica.State()
	if !steady || age >= h.terms.Length+h.terms.ServeStale || state.Era() != l.era {
		return View{}, false
	}
	return View{Lease: l, State: state, Now: now, Left: h.terms.Length - age}, true
}

// Await is View for management: it waits a little for a lease, and never
// returns a stale view.
func (h *Holder) Await(ctx context.Context) (View, error) {
	var patience <-chan time.Time
	for {
		renewed, changed := h.renewed.Next(), h.changed.Next()
		if v, ok := h.View(); ok && v.Left > 0 {
			return v, nil
		}
		if state := h.Standing().State; state.IsFinal() || state.StandsAside() {
			return View{}, ErrNone
		}
		if patience == nil {
			patience = time.After(Patience)
		}
		select {
		case <-renewed:
			continue
		case <-changed:
			continue
		case <-patience:
		case <-ctx.Done():
		}
		return View{}, ErrNone
	}
}

// Left is what remains of the lease, or 0.
func (h *Holder) Left() time.Duration {
	v, _ := h.View()
	return max(v.Left, 0)
}

// Halt gives up the lease, and reports whether the state changed. The reason
// stands until the next Take or, if the node stands aside, until Return.
func (h *Holder) Halt(why lifecycle.Standing) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	was := h.standing.State
	if was.IsFinal() || was.StandsAside() && why.State != was && !why.State.IsFinal() {
		return false
	}
	h.standing = why
	h.lease.Store(nil)
	h.changed.Fire()
	return was != why.State
}

// Return lets a node that was too slow take a lease again.
func (h *Holder) Return() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.standing.State == lifecycle.TooSlow {
		h.standing = lifecycle.Lapsed.Standing()
		h.changed.Fire()
	}
}

// Changed is closed at the next change of the standing. Take it before looking.
func (h *Holder) Changed() <-chan struct{} { return h.changed.Next() }

// Standing is whether the node serves, and if not, why.
func (h *Holder) Standing() lifecycle.Standing {
	serves := h.Left() > 0
	h.mu.Lock()
	defer h.mu.Unlock()
	switch l := h.lease.Load(); {
	case l == nil || serves:
		return h.standing
	case l.era != h.replica.State().Era():
		return lifecycle.Restoring.Standing()
	}
	return lifecycle.Lapsed.Standing()
}
