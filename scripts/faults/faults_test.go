//go:build faults

package faults

import (
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/keytoll/keytoll/scripts/faults/internal/history"
	"github.com/keytoll/keytoll/scripts/faults/internal/lab"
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
	l := newRig(t, testbed.Options{}, defaultLease)
	l.MustPass(l.Round(*seed, func(*lab.Traffic) {
		for _, f := range []lab.Fault{{Kind: lab.Kill, Target: lab.Leader, Hold: 6 * time.Second}, {Kind: lab.Kill, Target: lab.Follower, Hold: 3 * time.Second}, {Kind: lab.Kill, Target: lab.Leader}} {
			from := l.Elapsed()
			l.Play(lab.Episode{Faults: []lab.Fault{f}, Calm: true, Lead: 2 * time.Second, Repairs: []int{0}})
			l.AwaitHealth()
			time.Sleep(time.Second) // for the calls that were waiting
			outages = append(outages, outage{l.Last.Name, from, l.Elapsed()})
		}
	}))
	for _, o := range outages {
		l.MustPass(l.History.CheckUnnoticed(o.node, o.from, o.to))
	}
	l.MustPass(l.Totals.CheckTraffic(l.Faults()))
	l.Report()
	t.Logf("the slowest decision took %s", slowestDecision(l.History, ""))
}

func slowestDecision(h *history.History, exceptOn string) (slowest time.Duration) {
	for _, o := range h.Ops {
		if o.Kind == history.Verify && o.Node != exceptOn {
			slowest = max(slowest, o.End-o.Start)
		}
	}
	return slowest.Round(10 * time.Millisecond)
}
