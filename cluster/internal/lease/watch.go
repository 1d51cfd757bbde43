package lease

import (
	"slices"
	"sync"
	"time"

	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// recallPatience is how long a boot has to answer a recall before requests stop waiting for it.
const recallPatience = 1500 * time.Millisecond

// Watched is a boot's latest lease, timed on this node's monotonic clock.
type Watched struct {
	Boot uint64
	Node string

	seq uint64
	// ends is counted from when this node applied the Settle, which is later
	// than the holder counts from.
	ends time.Duration
	// recalledAt is when the boot was first asked to hand something back, if it
	// has not settled since.
	recalledAt time.Duration
}

// Watch times the leases that the state lists. The zero value is ready.
type Watch struct {
	mu     sync.Mutex
	leases []Watched
}

// withMargin allows for the holder's clock running 2% slower than this one.
func withMargin(leaseMs int64) time.Duration {
	lease := time.Duration(leaseMs) * time.Millisecond
	return lease + lease/50 + 10*time.Millisecond
}

func (w *Watch) find(boot uint64) *Watched {
	if i := slices.IndexFunc(w.leases, func(l Watched) bool { return l.Boot == boot }); i >= 0 {
		return &w.leases[i]
	}
	return nil
}

// Update starts the clock on each lease that is new to this node. Call it after
// every change of the state, before anyone who waits for that change is woken.
func (w *Watch) Update(boots []fsm.Boot, recalls []fsm.Recall, now limiter.Instant) {
	w.mu.Lock()
	defer w.mu.Unlock()
	next := make([]Watched, 0, len(boots))
	for _, b := range boots {
		switch known := w.find(b.ID); {
		case !b.Leased:
		case known != nil && known.seq == b.Seq:
			next = append(next, *known)
		default:
			next = append(next, Watched{Boot: b.ID, Node: b.Node, seq: b.Seq, ends: now.Mono + withMargin(b.LeaseMs)})
		}
	}
	w.leases = next

	for _, r := range recalls {
		for _, holder := range r.From {
			if l := w.find(holder.Boot); l != nil && l.recalledAt == 0 {
				l.recalledAt = now.Mono
			}
		}
	}
}

func (w *Watch) has(boot uint64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.find(boot) != nil
}

// Running lists the leases that may not have ended.
func (w *Watch) Running(now limiter.Instant) []Watched {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.leases), func(l Watched) bool { return now.Mono >= l.ends })
}

// Lapsed lists the leases that have ended and that the state still shows. Once
// a Settle has said so, no other node need wait for them.
func (w *Watch) Lapsed(now limiter.Instant) (lapsed []fsm.Lease) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, l := range w.leases {
		if now.Mono >= l.ends {
			lapsed = append(lapsed, fsm.Lease{Boot: l.Boot, Seq: l.seq})
		}
	}
	return lapsed
}

// IsSilent reports whether a recall from the boot is not worth waiting for.
func (w *Watch) IsSilent(boot uint64, now limiter.Instant) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	l := w.find(boot)
	return l == nil || now.Mono >= l.ends || l.recalledAt != 0 && now.Mono-l.recalledAt >= recallPatience
}
