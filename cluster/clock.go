package cluster

import (
	"context"
	"sync"
	"time"

	"github.com/keytoll/keytoll/limiter"
)

// clock reads the calendar and the monotonic clock together.
type clock struct {
	origin   time.Time
	calendar func() time.Time
}

func (c *clock) now() limiter.Instant {
	t := time.Now()
	mono := t.Sub(c.origin)
	if c.calendar != nil {
		t = c.calendar()
	}
	return limiter.Instant{UnixMs: t.UnixMilli(), Mono: mono}
}

// drift is how much further the calendar has moved since an earlier reading
// than the monotonic clock has: the size of a step, or of a suspend.
func drift(earlier, now limiter.Instant) time.Duration {
	return time.Duration(now.UnixMs-earlier.UnixMs)*time.Millisecond - (now.Mono - earlier.Mono)
}

// sleep reports false if ctx ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// untilBeat is the time to the calendar's next multiple of a period. Waking up
// costs an idle node more than its chores do, so they all fall on the same
// instant, and the nodes' Settles share one write to disk.
func untilBeat(period time.Duration) time.Duration {
	return period - time.Duration(time.Now().UnixNano())%period
}

// beacon wakes everyone who is waiting. The zero value is ready.
type beacon struct {
	mu sync.Mutex
	ch chan struct{}
}

// next is closed by the next fire. Take it before checking what it announces.
func (b *beacon) next() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ch == nil {
		b.ch = make(chan struct{})
	}
	return b.ch
}

func (b *beacon) fire() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ch != nil {
		close(b.ch)
		b.ch = nil
	}
}

// poke wakes the one reader of a channel with room for one.
func poke(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}
