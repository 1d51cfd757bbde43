//go:build faults

package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/keytoll/keytoll/scripts/faults/internal/history"
	"github.com/keytoll/keytoll/scripts/faults/internal/lab"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// trap brings out all three bugs. A follower is cut off, and is asked about a
// key as soon as its create is acknowledged. It also spends allowance that it
// cannot report, and is then killed.
func trap(l *rig) []history.Violation {
	return l.Round(*seed, func(tr *lab.Traffic) {
		time.Sleep(l.Lease) // for the nodes to gather allowance
		reconnect := l.Inject(lab.Fault{Kind: lab.Isolate, Target: lab.Follower})
		if key := tr.CreateKey(l.Without(l.Last)[0]); key != nil {
			tr.Verify(l.Last, key, 1)
		}
		time.Sleep(l.Lease)
		restart := l.Inject(lab.Fault{Kind: lab.Kill, Target: lab.Same})
		reconnect()
		restart()
	})
}

func TestPlantedBugs(t *testing.T) {
	t.Parallel()
	t.Logf("seed %d", *seed)
	t.Run("none", func(t *testing.T) {
		l := newRig(t, testbed.Options{}, shortLease)
		l.MustPass(trap(l))
	})
	for _, b := range lab.Bugs {
		t.Run(b.Name, func(t *testing.T) {
			// One round is enough, unless the machine stalls through it.
			const mostRounds = 3
			l := newRig(t, testbed.Options{Binary: testbed.BuildPatched(t, b.File, b.Old, b.New)}, shortLease)
			for range mostRounds {
				found := slices.DeleteFunc(trap(l), func(v history.Violation) bool { return v.Check != b.CaughtBy })
				if len(found) > 0 {
					t.Logf("caught in round %d, on %d subjects, such as %s", l.Rounds, len(found), found[0])
					return
				}
			}
			t.Errorf("the check %q missed it in %d rounds", b.CaughtBy, mostRounds)
		})
	}
}
