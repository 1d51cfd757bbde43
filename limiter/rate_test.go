package limiter

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// rateCluster is a ledger's home and three other nodes, talking without delay.
type rateCluster struct {
	book   RateBook
	meters [3]RateMeter
	last   time.Duration
}

func rate(size int64, window Window) Rule {
	return Rule{Limit: Limit{Name: strconv.Itoa(int(window)), Size: size, Window: window}, Subject: key}
}

func (c *rateCluster) take(node int, rules []Rule, cost int64, elapsed time.Duration) bool {
	now, meter, name := Instant{UnixMs: elapsed.Milliseconds(), Mono: time.Hour + elapsed}, &c.meters[node], strconv.Itoa(node)
	c.sweep(now)
	if outcome := meter.Take(0, rules, cost, now); outcome != RateUnknown {
		return outcome == RateAdmitted
	}
	var recalled []RateReturn
	for {
		charge, returns := meter.Ask(0, rules, cost, true, now)
		v := c.book.Answer(name, &RateAsk{Returns: append(returns, recalled...), Charges: []RateCharge{charge}}, now)[0]
		if v.Outcome != RateHeld {
			c.book.Answer(name, &RateAsk{Returns: meter.Apply(name, "home", rules, &charge, &v, now)}, now)
			return v.Outcome == RateAdmitted
		}
		recalled = nil
		for i := range c.meters {
			recalled = append(recalled, c.meters[i].Recall(charge.Limits)...)
		}
	}
}

// sweep stands in for the nodes' timers during a pause.
func (c *rateCluster) sweep(now Instant) {
	if then := (Instant{Mono: c.last + 3*time.Second}); then.Mono < now.Mono {
		for i := range c.meters {
			c.book.Answer("", &RateAsk{Returns: c.meters[i].Sweep(then)}, then)
		}
	}
	c.last = now.Mono
}

func TestNoWindowHoldsMoreThanTheLimit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int64{1, 5, 64, 150, 400}).Draw(t, "size")
		window := rapid.SampledFrom([]Window{1, 10, 3600}).Draw(t, "window")
		span, most := window.duration()-jitter, size+3*mostHeld(size)
		if size > exactSlots {
			span -= window.duration() / exactSlots
		}

		var c rateCluster
		var now time.Duration
		var admitted []time.Duration
		for range 12 {
			now += time.Duration(rapid.Int64Range(0, int64(window.duration())).Draw(t, "pause"))
			gap, node := time.Duration(rapid.Int64Range(0, int64(window.duration())/size).Draw(t, "gap")), rapid.IntRange(0, 2).Draw(t, "node")
			for i := range rapid.IntRange(1, 2*int(size)).Draw(t, "burst") {
				if now += gap; c.take((node+i/7)%3, []Rule{rate(size, window)}, 1, now) {
					admitted = append(admitted, now)
				}
			}
		}
		for i := int(most); i < len(admitted); i++ {
			if took := admitted[i] - admitted[i-int(most)]; took < span {
				t.Fatalf("%d passed within %s", most+1, took)
			}
		}
	})
}

func TestAClientWithinTheLimitIsNeverRefused(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int64{1, 2, 7, 100, 300}).Draw(t, "size")
		window := rapid.SampledFrom([]Window{1, 60, 3600}).Draw(t, "window")
		bursts := rapid.Bool().Draw(t, "bursts")
		var c rateCluster
		var now time.Duration
		for i := range 4 * size {
			due := window.duration() * time.Duration(i) / time.Duration(size)
			if bursts {
				due = window.duration() * time.Duration(i/size)
			}
			now = max(now, due+time.Duration(rapid.Int64Range(0, int64(jitter)-1).Draw(t, "jitter")))
			if !c.take(int(i/5%3), []Rule{rate(size, window)}, 1, now) {
				t.Fatalf("request %d, at %s, was refused", i, now)
			}
		}
	})
}

func TestABurstGetsExactlyTheLimitWhateverOthersHold(t *testing.T) {
	var c rateCluster
	admitted := 0
	for i := range 5100 {
		node := 0
		if i < 2500 {
			node = i % 3
		}
		if c.take(node, []Rule{rate(5000, 60)}, 1, 0) {
			admitted++
		} else if i < 5000 {
			t.Fatalf("request %d was refused", i)
		}
	}
	if admitted != 5000 {
		t.Errorf("admitted %d", admitted)
	}
}

func TestARefusalSpendsNothingAndSaysHowLongToWait(t *testing.T) {
	var c rateCluster
	both := func() []Rule { return []Rule{rate(2, 1), rate(5, 60)} }
	var passed []int
	for i := range 40 {
		if c.take(0, both(), 1, time.Duration(i)*100*time.Millisecond) {
			passed = append(passed, i)
		}
	}
	if want := []int{0, 1, 10, 11, 20}; !slices.Equal(passed, want) {
		t.Errorf("requests %v passed, want %v", passed, want)
	}
	rules := both()
	if c.take(1, rules, 1, 10*time.Second) || rules[0].Exceeded || rules[0].Remaining != 2 || !rules[1].Exceeded {
		t.Errorf("only the minute should refuse: %+v", rules)
	}
	if want := (time.Minute - jitter).Milliseconds(); rules[1].ResetAtMs != want {
		t.Errorf("told to come back at %d ms, want %d", rules[1].ResetAtMs, want)
	}
}

func TestAFloodOfAddressesPushesNothingOut(t *testing.T) {
	var book RateBook
	charge := func(subject Subject, who int, now Instant) RateOutcome {
		id := RateID{Route: uint64(who), Subject: subject, Window: 60, Who: strconv.Itoa(who)}
		return book.Answer("n", &RateAsk{Charges: []RateCharge{{Cost: 1, Limits: []RateWant{{ID: id, Size: 1}}}}}, now)[0].Outcome
	}
	for who := range maxAddressRates {
		charge(Address, who, at(0))
	}
	if got := charge(Address, maxAddressRates, at(1)); got != RateUnknown {
		t.Errorf("a full table answered %v for a new address", got)
	}
	if got := charge(Address, 0, at(59)); got != RateRefused {
		t.Errorf("the first address is no longer limited: %v", got)
	}
	if got := charge(Named, 0, at(1)); got != RateAdmitted {
		t.Errorf("addresses crowded out another kind of limit: %v", got)
	}
	if book.Sweep(at(62)); book.Len() != 0 || charge(Address, maxAddressRates, at(62)) != RateAdmitted {
		t.Errorf("%d ledgers outlived their windows", book.Len())
	}
}
