package limiter

import (
	"sort"
	"time"
)

// Zone is a time zone's offsets from UTC, as data. Nodes have different zone
// databases, so one of them reads its own, and all use what it read.
type Zone struct {
	_ struct{} `cbor:",toarray"`
	// OffsetMs holds until the first shift. The last shift's holds for ever.
	OffsetMs int64
	Shifts   []Shift
}

// Shift is a change of a zone's offset.
type Shift struct {
	_        struct{} `cbor:",toarray"`
	AtMs     int64
	OffsetMs int64
}

// after is the number of shifts up to a time.
func (z *Zone) after(unixMs int64) int {
	return sort.Search(len(z.Shifts), func(i int) bool { return z.Shifts[i].AtMs > unixMs })
}

func (z *Zone) offset(shifts int) int64 {
	if shifts == 0 {
		return z.OffsetMs
	}
	return z.Shifts[shifts-1].OffsetMs
}

// instant is when the zone's clocks first show a local time, or jump past it.
// So a time that is skipped or repeated still comes exactly once.
func (z *Zone) instant(localMs int64) int64 {
	for i := z.after(localMs - 2*dayMs); ; i++ {
		at := localMs - z.offset(i)
		if i > 0 {
			at = max(at, z.Shifts[i-1].AtMs)
		}
		if i == len(z.Shifts) || at < z.Shifts[i].AtMs {
			return at
		}
	}
}

// Midnight is the anchor of a cycle that has none: 0:00 on a Monday that was 1 January.
const Midnight = 978_307_200_000

// Cycle says when quotas turn. A nil Cycle is Midnight in UTC.
type Cycle struct {
	Zone Zone
	// AnchorMs is a local time, written as if it were UTC. Days turn at its time of
	// day, weeks on its weekday, months on its day and years on its date.
	AnchorMs int64
}

var utc = &Cycle{AnchorMs: Midnight}

// Span is one period of a quota.
type Span struct {
	// Period names its ledger.
	Period         int32
	StartMs, EndMs int64
}

// Span returns the period of a quota's window that holds a time. Credits have the zero Span.
func (c *Cycle) Span(w Window, unixMs int64) Span {
	switch {
	case w == Total || w == Concurrent:
		return Span{}
	case c == nil && (w == Day || w == Month):
		period := w.Period(unixMs)
		return Span{period, w.EndMs(period - 1), w.EndMs(period)}
	case c == nil:
		c = utc
	}
	n := c.turnNear(w, unixMs)
	s := Span{StartMs: c.turn(w, n), EndMs: c.turn(w, n+1)}
	for ; s.StartMs > unixMs; n-- {
		s.StartMs, s.EndMs = c.turn(w, n-1), s.StartMs
	}
	for ; s.EndMs <= unixMs; n++ {
		s.StartMs, s.EndMs = s.EndMs, c.turn(w, n+2)
	}
	s.Period = int32((s.EndMs + minuteMs - 1) / minuteMs)
	return s
}

func (c *Cycle) local(unixMs int64) int64 { return unixMs + c.Zone.offset(c.Zone.after(unixMs)) }

// Month numbers the month that the cycle's zone is in at a time, from 0 in January 1970.
func (c *Cycle) Month(unixMs int64) int32 {
	if c != nil {
		unixMs = c.local(unixMs)
	}
	return Month.Period(unixMs)
}

// turnNear numbers a turn that is at most one from the last before a time.
func (c *Cycle) turnNear(w Window, unixMs int64) int64 {
	switch w {
	case Day:
		return c.local(unixMs) / dayMs
	case Week:
		return c.local(unixMs) / (7 * dayMs)
	case Month:
		return int64(c.Month(unixMs))
	}
	return int64(c.Month(unixMs)) / 12
}

// turn is the time of a window's nth turn, counted from 1970.
func (c *Cycle) turn(w Window, n int64) int64 {
	switch w {
	case Day:
		return c.Zone.instant(n*dayMs + modulo(c.AnchorMs, dayMs))
	case Week:
		return c.Zone.instant(n*7*dayMs + modulo(c.AnchorMs, 7*dayMs))
	}
	_, month, day := time.UnixMilli(c.AnchorMs).UTC().Date()
	if w == Year {
		n = n*12 + int64(month) - 1
	}
	first, next := Month.EndMs(int32(n-1)), Month.EndMs(int32(n))
	return c.Zone.instant(min(first+int64(day-1)*dayMs, next-dayMs) + modulo(c.AnchorMs, dayMs))
}

func modulo(a, b int64) int64 { return (a%b + b) % b }
