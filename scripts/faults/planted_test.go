//go:build faults

package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/keytoll/keytoll/scripts/faults/internal/history"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// bug is a change to one line of the product, made only in the compiler's view of it.
type bug struct {
	name           string
	file, old, new string
	caughtBy       history.Check
}

var bugs = []bug{
	{
		name: "skipped lease check", caughtBy: history.Fresh,
		file: "cluster/internal/lease/holder.go", old: "age >= h.terms.Length+h.terms.ServeStale", new: "false",
	},
	{
		name: "refunded lost allowance", caughtBy: history.WithinQuota,
		file: "limiter/ledger.go", old: "l.Lost += amount", new: "",
	},
	{
		name: "acknowledged without waiting for leases", caughtBy: history.Fresh,
		file: "cluster/internal/lease/writer.go", old: "!w.holder.Owns(l.Boot)", new: "index == 0",
	},
}

// trap brings out all three bugs. A follower is cut off, and is asked about a
// key as soon as its create is acknowledged. It also spends allowance that it
// cannot report, and is then killed.
func trap(l *lab) []history.Violation {
	return l.round(*seed, func(tr *traffic) {
		time.Sleep(l.lease) // for the nodes to gather allowance
		reconnect := l.inject(fault{kind: isolate, target: follower})
		if key := tr.createKey(l.Without(l.last)[0], tr.newName("key"), 0, nil); key != nil {
			tr.verify(l.last, key, 1)
		}
		time.Sleep(l.lease)
		restart := l.inject(fault{kind: kill, target: same})
		reconnect()
		restart()
	})
}

func TestPlantedBugs(t *testing.T) {
	t.Parallel()
	t.Logf("seed %d", *seed)
	t.Run("none", func(t *testing.T) {
		l := newLab(t, testbed.Options{}, shortLease)
		l.mustPass(trap(l))
	})
	for _, b := range bugs {
		t.Run(b.name, func(t *testing.T) {
			// One round is enough, unless the machine stalls through it.
			const mostRounds = 3
			l := newLab(t, testbed.Options{Binary: testbed.BuildPatched(t, b.file, b.old, b.new)}, shortLease)
			for range mostRounds {
				found := slices.DeleteFunc(trap(l), func(v history.Violation) bool { return v.Check != b.caughtBy })
				if len(found) > 0 {
					t.Logf("caught in round %d, on %d subjects, such as %s", l.rounds, len(found), found[0])
					return
				}
			}
			t.Errorf("the check %q missed it in %d rounds", b.caughtBy, mostRounds)
		})
	}
}
