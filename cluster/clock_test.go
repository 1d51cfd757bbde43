package cluster

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/limiter"
)

// until is the offset that puts the clock at an hour of a fixed day.
func until(hour int) time.Duration {
	return time.Until(time.Date(2031, 3, 31, hour, 0, 0, 0, time.UTC))
}

func TestSkewedNodesOpenOneFreshQuotaAtUTCMidnight(t *testing.T) {
	t.Parallel()
	eve := until(23)
	nodes := startNodes(t, eve, eve+time.Second, eve+2*time.Second)
	sizes := map[string]int{"small": 7, "large": 400}
	for id, size := range sizes {
		nodes[0].createKey(t, id, int64(size))
		if got := drain(t, id, nodes...); got != size {
			t.Fatalf("%d of %d passed before midnight", got, size)
		}
	}

	// Every clock goes to a little before midnight, and runs through it under traffic.
	toMidnight := until(24) - eve - 5*time.Second
	for _, n := range nodes {
		n.shift(toMidnight)
	}
	awaitServing(t, nodes...)
	tomorrow, passed := limiter.Day.Period(time.Date(2031, 4, 1, 0, 0, 0, 0, time.UTC).UnixMilli()), map[string]int{}
	for slowest := int32(0); slowest != tomorrow; time.Sleep(10 * time.Millisecond) {
		for id := range sizes {
			for _, n := range []*testNode{nodes[2], nodes[1], nodes[0]} {
				var admitted bool
				if admitted, slowest = n.spend(t, id); admitted && slowest != tomorrow {
					t.Fatalf("%s passed on the day that it had spent", id)
				} else if admitted {
					passed[id]++
				}
			}
		}
	}
	for id, size := range sizes {
		if got := passed[id] + drain(t, id, nodes...); got != size {
			t.Errorf("%d of %d passed after midnight", got, size)
		}
	}
}

func TestOneBadClockNeitherOpensTomorrowNorErasesToday(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, until(12), until(12), until(12))
	nodes[0].createKey(t, "k", 5)
	drain(t, "k", nodes...)

	// Each node in turn, so that the leader is among them.
	for i, jump := range []time.Duration{72 * time.Hour, -72 * time.Hour, 13 * time.Hour} {
		bad, good := nodes[i], nodes[(i+1)%3]
		bad.shift(jump)
		if _, err := bad.View(); err == nil {
			t.Fatalf("a node still answers straight after a jump of %s", jump)
		}
		eventually(t, func() error {
			if _, err := bad.View(); err == nil || !strings.Contains(err.Error(), "clock") {
				return fmt.Errorf("the node does not blame its clock: %w", err)
			}
			return nil
		})
		if got := drain(t, "k", good); got != 0 {
			t.Errorf("%d passed while a clock was off by %s", got, jump)
		}
		bad.shift(-jump)
		awaitServing(t, nodes...)
		if got := drain(t, "k", nodes...); got != 0 {
			t.Errorf("%d passed after a clock was off by %s", got, jump)
		}
	}
}
