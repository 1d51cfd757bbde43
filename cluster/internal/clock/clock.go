// Package clock is a node's sense of time.
package clock

import (
	"context"
	"time"

	"github.com/keytoll/keytoll/limiter"
)

// MaxSkew is how far a node's calendar may be from the majority's.
const MaxSkew = 5 * time.Second

// Clock reads the calendar and the monotonic clock together. The monotonic
// reading is always above zero.
type Clock func() (calendar time.Time, mono time.Duration)

// System returns this machine's clock. A calendar that is not nil stands in for its own.
func System(calendar func() time.Time) Clock {
	origin := time.Now().Add(-time.Hour)
	return func() (time.Time, time.Duration) {
		t := time.Now()
		mono := t.Sub(origin)
		if calendar != nil {
			t = calendar()
		}
		return t, mono
	}
}

// Now reads both clocks.
func (c Clock) Now() limiter.Instant {
	calendar, mono := c()
	return limiter.Instant{UnixMs: calendar.UnixMilli(), Mono: mono}
}

// UntilBeat is the time to the calendar's next multiple of a period. Waking up
// costs an idle node more than its chores do, so they all fall on the same
// instant, and the nodes' Settles share one write to disk.
func (c Clock) UntilBeat(period time.Duration) time.Duration {
	calendar, _ := c()
	return period - time.Duration(calendar.UnixNano())%period
}

// AwaitBeat reports false if ctx ended first.
func (c Clock) AwaitBeat(ctx context.Context, period time.Duration) bool {
	return Sleep(ctx, c.UntilBeat(period))
}

// Drift is how much further the calendar has moved since an earlier reading
// than the monotonic clock has: the size of a step, or of a suspend.
func Drift(earlier, now limiter.Instant) time.Duration {
	return time.Duration(now.UnixMs-earlier.UnixMs)*time.Millisecond - (now.Mono - earlier.Mono)
}

// Sleep reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
