package cluster

import (
	"slices"
	"sync"
	"time"

	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// recallPatience is how long a boot has to answer a recall before requests stop waiting for it.
const recallPatience = 1500 * time.Millisecond

// watchedLease is a boot's latest lease, timed on this node's clock.
type watchedLease struct {
	boot uint64
	node string
	seq  uint64
	// ends is counted from when this node applied the Settle, which is later
	// than the holder counts from.
	ends time.Duration
	// recalledAt is when the boot was first asked to hand something back, if it
	// has not settled since.
	recalledAt time.Duration
}

// leaseTable times the leases that the state lists. The zero value is ready.
type leaseTable struct {
	mu     sync.Mutex
	leases []watchedLease
}

// withMargin allows for the holder's clock running 2% slower than this one.
func withMargin(leaseMs int64) time.Duration {
	lease := time.Duration(leaseMs) * time.Millisecond
	return lease + lease/50 + 10*time.Millisecond
}

func (t *leaseTable) find(boot uint64) *watchedLease {
	if i := slices.IndexFunc(t.leases, func(l watchedLease) bool { return l.boot == boot }); i >= 0 {
		return &t.leases[i]
	}
	return nil
}

// update starts the clock on each lease that is new to this node.
func (t *leaseTable) update(boots []fsm.Boot, recalls []fsm.Recall, now limiter.Instant) {
	t.mu.Lock()
	defer t.mu.Unlock()
	next := make([]watchedLease, 0, len(boots))
	for _, b := range boots {
		switch known := t.find(b.ID); {
		case !b.Leased:
		case known != nil && known.seq == b.Seq:
			next = append(next, *known)
		default:
			next = append(next, watchedLease{boot: b.ID, node: b.Node, seq: b.Seq, ends: now.Mono + withMargin(b.LeaseMs)})
		}
	}
	t.leases = next

	for _, r := range recalls {
		for _, holder := range r.From {
			if l := t.find(holder.Boot); l != nil && l.recalledAt == 0 {
				l.recalledAt = now.Mono
			}
		}
	}
}

func (t *leaseTable) has(boot uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.find(boot) != nil
}

// running lists the leases that may not have ended.
func (t *leaseTable) running(now limiter.Instant) []watchedLease {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(t.leases), func(l watchedLease) bool { return now.Mono >= l.ends })
}

// lapsed lists the leases that have ended and that the state still shows.
func (t *leaseTable) lapsed(now limiter.Instant) (lapsed []fsm.Lease) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, l := range t.leases {
		if now.Mono >= l.ends {
			lapsed = append(lapsed, fsm.Lease{Boot: l.boot, Seq: l.seq})
		}
	}
	return lapsed
}

// isSilent reports whether a recall from the boot is not worth waiting for.
func (t *leaseTable) isSilent(boot uint64, now limiter.Instant) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.find(boot)
	return l == nil || now.Mono >= l.ends || l.recalledAt != 0 && now.Mono-l.recalledAt >= recallPatience
}
