//go:build simulation

package simulation

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"sync"
	"testing"
	"time"

	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/scripts/faults/internal/lab"
)

var (
	firstSeed    = flag.Uint64("seed", 1, "the first scenario's seed; the others count up from it")
	faults       = flag.Int("faults", 150, "how many faults to inject, at least")
	parallel     = flag.Int("clusters", runtime.GOMAXPROCS(0), "how many clusters run at a time")
	mostFailures = flag.Int("failures", 1, "stop when this many scenarios have failed")
)

const (
	rounds         = 3 // on one cluster
	faultsPerRound = 10
)

// drawLayout has a day end during about one scenario in two.
func drawLayout(r *rand.Rand) layout {
	sizes := [][2]int{{3, 0}, {3, 0}, {3, 0}, {3, 1}, {3, 2}, {4, 0}, {4, 1}, {5, 0}}[r.IntN(8)]
	midnight := time.Date(2031, time.Month(1+r.IntN(12)), 1+r.IntN(2), 0, 0, 0, 0, time.UTC)
	return layout{
		voters: sizes[0], nonVoters: sizes[1],
		// Frequent snapshots are sent often, but can rescue a follower that would otherwise stay stuck.
		snapshotEntries: []uint64{64, 256, 4096}[r.IntN(3)],
		begins:          midnight.Add(-time.Duration(r.Int64N(int64(6 * time.Minute)))),
	}
}

// scenario is one cluster's life.
func scenario(t *testing.T, seed uint64) *lab.Tally {
	random := rand.New(rand.NewPCG(seed, 0))
	l := drawLayout(random)
	t.Logf("%d voters and %d others, a snapshot every %d entries, from %s", l.voters, l.nonVoters, l.snapshotEntries, l.begins.Format(time.DateTime))
	r := newRig(t, seed, l)
	for range rounds {
		episodes, restores := lab.Plan(random, menu, faultsPerRound, lease), random.IntN(4) == 0
		r.MustPass(r.Round(seed, func(tr *lab.Traffic) {
			var restore func()
			for i, e := range episodes {
				switch {
				case restores && i == 1:
					restore = tr.Backup()
				case restores && i == 2: // racing the episode's first fault
					time.Sleep(e.Lead)
					restore()
					e.Calm, e.Lead = false, time.Duration(random.Int64N(int64(20*time.Millisecond)))
					e.Faults = withinBounds(e.Faults)
				}
				r.Play(e)
			}
			time.Sleep(lease / 2)
		}))
	}
	return &r.Tally
}

// withinBounds is for an episode that does not wait for the last to be over.
func withinBounds(faults []lab.Fault) []lab.Fault {
	for i := range faults {
		if faults[i].Kind.OnlyOne() {
			faults[i].Kind = lab.PowerLoss
		}
	}
	return faults
}

func TestRandomFaults(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	var mu sync.Mutex
	var total lab.Tally
	next, failures := *firstSeed, 0
	take := func() (seed uint64, ok bool) {
		mu.Lock()
		defer mu.Unlock()
		next++
		return next - 1, total.Faults() < *faults && failures < *mostFailures
	}

	var workers sync.WaitGroup
	for range *parallel {
		workers.Go(func() {
			for seed, ok := take(); ok; seed, ok = take() {
				tally := new(lab.Tally)
				passed := t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
					cluster.Bubble(t, func(t *testing.T) { tally = scenario(t, seed) })
				})
				mu.Lock()
				if total.Merge(tally); !passed {
					failures++
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()

	if t.Failed() {
		return
	}
	sums := &total.Totals
	t.Logf("%s\n%d rounds crossed midnight; %d refusals were justified, and %d answers demanded during a fault; %d statements",
		total.Summary(), sums.Midnights, sums.Justified, sums.Demanded, sums.Statements)
	for _, v := range append(sums.CheckTraffic(total.Faults()), sums.CheckCostTraffic(total.Faults())...) {
		t.Error(v)
	}
	if sums.Justified < total.Faults() || sums.Demanded < 10*total.Faults() || sums.Statements < total.Faults()/4 {
		t.Error("too few calls came under the checks of refusals, availability and statements")
	}
}
