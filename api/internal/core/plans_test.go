package core

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/limiter"
)

// turnsPassed counts a window's turns by reading a wall clock, and shares no
// arithmetic with the product. anchor is in the zone too.
func turnsPassed(w limiter.Window, anchor, now time.Time) int {
	sinceMidnight := func(t time.Time) int { return t.Hour()*3600 + t.Minute()*60 + t.Second() }
	year, month, day := now.Date()
	date := time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
	days := int(date.Unix() / 86400)
	// before reports whether a month's turn is still to come.
	before := func(in time.Month) bool {
		turnDay := min(anchor.Day(), time.Date(year, in+1, 0, 0, 0, 0, 0, time.UTC).Day())
		return month < in || month == in && (day < turnDay || day == turnDay && sinceMidnight(now) < sinceMidnight(anchor))
	}
	count, early := days, sinceMidnight(now) < sinceMidnight(anchor)
	switch w {
	case limiter.Week:
		sinceWeekday := (int(date.Weekday()) - int(anchor.Weekday()) + 7) % 7
		count, early = (days-sinceWeekday)/7, early && sinceWeekday == 0
	case limiter.Month:
		count, early = year*12+int(month), before(month)
	case limiter.Year:
		count, early = year, before(anchor.Month())
	}
	if early {
		count--
	}
	return count
}

// Paris and New York change at 2:00 or 3:00, Santiago at midnight and Lord Howe by
// half an hour. Kathmandu and Chatham are at 45 minutes.
var testZones = []string{"UTC", "Europe/Paris", "America/New_York", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu", "Pacific/Chatham", "Pacific/Kiritimati"}

func drawNow(t *rapid.T, zone *time.Location) time.Time {
	near := time.Date(rapid.SampledFrom([]int{2026, 2027, 2028, 2040, 2041, 2097}).Draw(t, "year"),
		time.Month(rapid.IntRange(1, 12).Draw(t, "month")), 1, 0, 0, 0, 0, zone)
	if _, shift := near.ZoneBounds(); !shift.IsZero() && shift.Year() < lastZoneYear && rapid.Bool().Draw(t, "at a shift") {
		near = shift
	}
	return near.Add(time.Duration(rapid.IntRange(-3*24*60, 24*60).Draw(t, "minutes")) * time.Minute)
}

func TestPeriodsAgreeWithAWallClock(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.SampledFrom(testZones).Draw(t, "zone")
		zone, _ := time.LoadLocation(name)
		given, anchor := client.Cycle{Timezone: name}, time.Date(2024, 1, 1, 0, 0, 0, 0, zone)
		if rapid.IntRange(0, 5).Draw(t, "anchored") > 0 {
			anchor = time.Date(rapid.SampledFrom([]int{1996, 2024, 2025, 2500}).Draw(t, "anchor's year"),
				time.Month(rapid.SampledFrom([]int{1, 2, 2, 3, 10, 12}).Draw(t, "anchor's month")),
				rapid.SampledFrom([]int{1, 8, 17, 25, 28, 29, 30, 31}).Draw(t, "anchor's day"),
				rapid.SampledFrom([]int{0, 1, 2, 2, 3, 14, 23}).Draw(t, "anchor's hour"), rapid.SampledFrom([]int{0, 15, 30, 59}).Draw(t, "anchor's minute"), 0, 0, zone)
			given.Anchor = client.At(anchor.UTC())
		}
		parsed, err := parseCycle(&given)
		if err != nil {
			t.Fatal(err)
		}
		cycle := &limiter.Cycle{Zone: *parsed.Rules, AnchorMs: parsed.LocalAnchorMs}

		for range 10 {
			nowMs := drawNow(t, zone).UnixMilli()
			for _, w := range []limiter.Window{limiter.Day, limiter.Week, limiter.Month, limiter.Year} {
				// A clock that is set back does not undo a turn.
				passed := func(ms int64) (most int) {
					most = turnsPassed(w, anchor, time.UnixMilli(ms).In(zone))
					for back := ms - ms%60_000 - 1; back > ms-2*3_600_000; back -= 60_000 {
						most = max(most, turnsPassed(w, anchor, time.UnixMilli(back).In(zone)))
					}
					return most
				}
				s, want := cycle.Span(w, nowMs), passed(nowMs)
				if s.StartMs > nowMs || s.EndMs <= nowMs || passed(s.StartMs-1) != want-1 || passed(s.StartMs) != want || passed(s.EndMs-1) != want || passed(s.EndMs) != want+1 {
					at := func(ms int64) time.Time { return time.UnixMilli(ms).In(zone) }
					t.Fatalf("anchored at %s, the %s of %s runs from %s to %s", anchor, w, at(nowMs), at(s.StartMs), at(s.EndMs))
				}
			}
		}
	})
}
