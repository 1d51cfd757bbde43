package bench

import (
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// Both clusters run throughout, and take the load in turns. They swap places in
// each round, so that the machine's drift favours neither.
func BenchmarkRelease(b *testing.B) {
	type side struct {
		*speedCase
		cluster *testbed.Cluster
		node    *testbed.Node
	}
	var sides []side
	for _, binary := range []string{testbed.Released(b), ""} {
		c, warm := startPinned(b, testbed.Options{Binary: binary}), speedCases("")[0]
		warm.seconds = 2
		warm.keys.create(b, c)
		sides = append(sides, side{warm, c, c.Follower()})
	}
	var ratios []float64
	for round := range 2 * *rounds {
		for turn := range sides {
			s := sides[(round+turn)%2]
			s.measure(b, s.node)
		}
		ratios = append(ratios, sides[1].perSecond[round]/sides[0].perSecond[round])
	}
	for _, s := range sides {
		s.keys.checkUsage(b, s.cluster, s.passed)
	}
	report("1,000 warm keys, beside the last release | %.0f and %.0f requests/s | %.2f of its rate, and from %.2f to %.2f in single rounds",
		median(sides[1].perSecond), median(sides[0].perSecond), median(ratios), quantile(ratios, 0), quantile(ratios, 1))
}
