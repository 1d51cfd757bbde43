//go:build simulation

package simulation

import (
	"flag"
	"os/exec"
	"regexp"
	"slices"
	"testing"

	"github.com/keytoll/keytoll/scripts/faults/internal/history"
	"github.com/keytoll/keytoll/scripts/faults/internal/lab"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

var plant = flag.Bool("plant", false, "also build the simulation with each planted bug")

var ownBugs = []lab.Bug{
	{Name: "a node picks up what it has spent", CaughtBy: history.WithinQuota, Patch: testbed.Patch{File: "limiter/quiet.go", Old: "a.mark.isWithin(from.through) && "}},
	{Name: "a purged key haunts the next", CaughtBy: history.Accounted, Patch: testbed.Patch{File: "fsm/records.go", Old: "k.Life = life"}},
	{Name: "a new cycle brings a fresh quota", CaughtBy: history.Cycles, Patch: testbed.Patch{File: "fsm/internal/usage/periods.go", Old: "target.Edit().rare().Extended = extended"}},
	{Name: "a request is billed to the key's last owner", CaughtBy: history.Statements, Patch: testbed.Patch{File: "limiter/count.go", Old: "|| c.Owner != t.Owner"}},
}

// Random faults alone must bring each bug out, with no trap made for it.
func TestPlantedBugs(t *testing.T) {
	if !*plant {
		t.Skip("it compiles the product again for each bug; `make simulate` runs it")
	}
	for _, b := range slices.Concat(lab.Bugs, ownBugs, []lab.Bug{lab.DoubleClose, lab.DoublePack, lab.TrustedJournal, lab.DoubleReplay}) {
		t.Run(b.Name, func(t *testing.T) {
			run := exec.CommandContext(t.Context(), "go", "test", "-tags", "simulation", "-vet", "off", "-count", "1",
				"-overlay", testbed.Overlay(t, b.Patch), "-run", "RandomFaults", ".", "-faults", "600", "-failures", "5", "-until", string(b.CaughtBy))
			run.Env = testbed.Environ("TMPDIR=" + t.TempDir()) // for the evidence
			output, _ := run.CombinedOutput()
			caught := regexp.MustCompile(`: ` + string(b.CaughtBy) + `: .*\n.*`).Find(output)
			if caught == nil {
				t.Fatalf("the check %q missed it:\n%s", b.CaughtBy, output)
			}
			t.Logf("caught%s", caught)
		})
	}
}
