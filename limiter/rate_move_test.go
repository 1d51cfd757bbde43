package limiter

import (
	"testing"
	"time"
)

func TestCountsKeepTheirAgeWhenTheyMove(t *testing.T) {
	const routes, size = 1000, 3
	var from, to RateBook
	passes := func(b *RateBook, route uint64, at time.Duration) bool {
		want := RateWant{ID: RateID{Route: Mix(route), Subject: Named, Window: 60}, Size: size}
		return b.Answer("n", &RateAsk{Charges: []RateCharge{{Limits: []RateWant{want}, Cost: 1}}}, Instant{Mono: at})[0].Outcome == RateAdmitted
	}
	// The two books' clocks are an hour apart.
	for route := range uint64(routes) {
		passes(&from, route, time.Hour)
		passes(&from, route, time.Hour+20*time.Second)
		passes(&to, route, 2*time.Hour+10*time.Second)
	}
	isEven := func(route uint64) bool { return route%2 == 0 }
	var moved int64
	for cursor, done := 0, false; !done; done = cursor == 0 {
		var counts []RateCounts
		counts, cursor = from.Export(cursor, 50, isEven, Instant{Mono: time.Hour + 30*time.Second})
		to.Import(counts, Instant{Mono: 2*time.Hour + 30*time.Second})
		moved += int64(len(counts))
	}
	if moved == 0 || from.Len() != routes-moved {
		t.Errorf("%d moved and %d stayed, of %d", moved, from.Len(), routes)
	}
	for route := range uint64(routes) {
		if full := !passes(&to, route, 2*time.Hour+59*time.Second); full != isEven(Mix(route)) {
			t.Fatalf("route %d is full: %v", route, full)
		}
		if !passes(&to, route, 2*time.Hour+61*time.Second) {
			t.Fatalf("route %d has not let its oldest request go", route)
		}
	}
}
