//go:build faults

package faults

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/keytoll/keytoll/scripts/faults/internal/history"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

var (
	seed      = flag.Uint64("seed", 1, "draws the faults and the traffic")
	faults    = flag.Int("faults", 30, "how many random faults to inject")
	nodes     = flag.Int("nodes", 3, "how many nodes meet the random faults: 3 to 5")
	partition = flag.Duration("partition", 45*time.Second, "how long the long partition lasts")
)

func TestMain(m *testing.M) {
	if err := enterSandbox(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	testbed.Main(m)
}

func TestRandomFaults(t *testing.T) {
	t.Parallel()
	t.Logf("seed %d", *seed)
	const perRound = 10
	l := newLab(t, testbed.Options{Nodes: *nodes}, shortLease)
	random := rand.New(rand.NewPCG(*seed, 0))
	for l.faultCount() < *faults {
		episodes := plan(random, min(perRound, *faults-l.faultCount()), l.lease)
		l.mustPass(l.round(*seed, func(*traffic) {
			for _, e := range episodes {
				l.play(e)
			}
			time.Sleep(l.lease / 2)
		}))
		t.Logf("round %d passed, at %d faults", l.rounds, l.faultCount())
	}
	l.mustPass(l.totals.CheckTraffic(l.faultCount()))
	l.report()
}

// With the default lease, the other nodes decide every request while one is
// killed and comes back.
func TestOneNodeDiesUnnoticed(t *testing.T) {
	t.Parallel()
	t.Logf("seed %d", *seed)
	type outage struct {
		node     string
		from, to time.Duration
	}
	var outages []outage
	l := newLab(t, testbed.Options{}, 5*time.Second)
	l.mustPass(l.round(*seed, func(*traffic) {
		for _, f := range []fault{{kind: kill, target: leader, hold: 6 * time.Second}, {kind: kill, target: follower, hold: 3 * time.Second}, {kind: kill, target: leader}} {
			from := l.now()
			l.play(episode{faults: []fault{f}, calm: true, lead: 2 * time.Second, repairs: []int{0}})
			l.awaitHealth()
			time.Sleep(time.Second) // for the calls that were waiting
			outages = append(outages, outage{l.last.Name, from, l.now()})
		}
	}))
	var slowest time.Duration
	for _, o := range outages {
		l.mustPass(l.history.CheckUnnoticed(o.node, o.from, o.to))
	}
	for _, o := range l.history.Ops {
		if o.Kind == history.Verify {
			slowest = max(slowest, o.End-o.Start)
		}
	}
	l.mustPass(l.totals.CheckTraffic(l.faultCount()))
	l.report()
	t.Logf("the slowest decision took %s", slowest.Round(10*time.Millisecond))
}
