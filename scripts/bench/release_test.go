package bench

import (
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func BenchmarkRelease(b *testing.B) { beside(b, testbed.Released(b), "the last release") }

func BenchmarkJournal(b *testing.B) {
	beside(b, testbed.BuildPatched(b, "cluster/internal/journal/keeper.go", "meter.KeepJournal(k.writer)", ""), "a build that keeps no journal")
}

// beside runs two clusters throughout, which take the load in turns. They swap places
// in each round, so that the machine's drift favours neither.
func beside(b *testing.B, other, name string) {
	type side struct {
		*speedCase
		cluster *testbed.Cluster
		node    *testbed.Node
	}
	var sides []side
	for _, binary := range []string{other, ""} {
		c, warm := startPinned(b, testbed.Options{Binary: binary}), speedCases("")[0]
		warm.seconds = 2
		warm.keys.create(b, c)
		sides = append(sides, side{warm, c, c.Follower()})
	}
	var ratios []float64
	for round := range 2 * *rounds {
		for turn := range sides {
			s := sides[(round+turn)%2]
			s.measure(b, s.cluster, s.node)
		}
		ratios = append(ratios, sides[1].perSecond[round]/sides[0].perSecond[round])
	}
	for _, s := range sides {
		s.keys.checkUsage(b, s.cluster, s.passed)
	}
	report("1,000 warm keys, beside %s | %.0f and %.0f requests/s | %.2f of its rate, and from %.2f to %.2f in single rounds",
		name, median(sides[1].perSecond), median(sides[0].perSecond), median(ratios), quantile(ratios, 0), quantile(ratios, 1))
}
