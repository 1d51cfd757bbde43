package testbed

import "testing"

func TestOnlyRaftsOwnRaceIsDropped(t *testing.T) {
	const raft = "github.com/hashicorp/raft."
	report := func(reader string) string {
		return "WARNING: DATA RACE\nRead at 0x1 by goroutine 1:\n  " + reader + "()\n      a.go:1\n  " + raft + "updateLastAppended()\n      a.go:2\n\n" +
			"Previous write at 0x1 by goroutine 2:\n  " + raft + "(*Raft).startStopReplication()\n      b.go:1\n==================\n"
	}
	known, other := report(raft+"updateLastAppended"), report("consensus.match")
	if got := withoutRaftsOwnRace(other + known + other); got != other+other {
		t.Errorf("left:\n%s", got)
	}
}
