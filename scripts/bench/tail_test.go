package bench

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// withCloudDisk builds a binary in which each of the log's syncs takes 2 ms longer. Bolt's commits have two.
func withCloudDisk(b *testing.B) string {
	const ahead, bolt = "cluster/internal/datadir/wal/ring.go", "cluster/internal/datadir/boltstore/boltstore.go"
	const commit = "\n\ttime.Sleep(4 * time.Millisecond)"
	binary, overlay := filepath.Join(b.TempDir(), "keytoll"), testbed.Overlay(b,
		testbed.Patch{File: ahead, Old: "import (", New: "import (\n\"time\""},
		testbed.Patch{File: ahead, Old: "err := r.file.Sync()", New: "time.Sleep(2 * time.Millisecond)\nerr := r.file.Sync()"},
		testbed.Patch{File: bolt, Old: "import (", New: "import (\n\"time\""},
		testbed.Patch{File: bolt, Old: "StoreLogs(entries []*raft.Log) error {", New: "StoreLogs(entries []*raft.Log) error {" + commit},
		testbed.Patch{File: bolt, Old: "DeleteRange(first, last uint64) error {", New: "DeleteRange(first, last uint64) error {" + commit})
	if err := testbed.Build(binary, "-overlay", overlay); err != nil {
		b.Fatal(err)
	}
	return binary
}

// Most customers call seldom, and a few all the time.
func BenchmarkLongTail(b *testing.B) {
	keys := keySet{name: "tail", count: 100_000, limits: []client.Limit{daily(1e9)}}
	redis := startRedis(b, keys)
	b.Run("local disk", func(b *testing.B) { longTail(b, testbed.Options{}, keys, redis) })
	if testing.Short() {
		return
	}
	b.Run("cloud disk", func(b *testing.B) { longTail(b, testbed.Options{Binary: withCloudDisk(b)}, keys, redis) })
	// This shows how much of the tail comes from three busy processes taking turns on a core.
	b.Run("three floors", func(b *testing.B) {
		floors := []string{startFloor(b), startFloor(b), startFloor(b)}
		var p99s []time.Duration
		for range *rounds {
			p99s = append(p99s, load{keys: keys, zipf: true}.runOver(b, floors).p99)
		}
		report("%s | p99 %s", b.Name(), ms(median(p99s)))
	})
}

func longTail(b *testing.B, o testbed.Options, keys keySet, redis string) {
	c := startPinned(b, o)
	c.Nodes[0].AwaitFormat(testbed.LatestFormat)
	keys.create(b, c)
	passed := keys.useEach(b, c.Follower())
	// waiting runs a load, and gives the share that waited for the log.
	waiting := func(l load, nodes []*testbed.Node) (result, float64) {
		before := sumOf(c.Nodes, waits)
		r := l.runOverAll(b, nodes)
		if passed += r.passed(); r.refused > 0 {
			b.Errorf("%d requests were refused or failed", r.refused)
		}
		return r, 100 * (sumOf(c.Nodes, waits) - before) / float64(r.answered)
	}

	if !testing.Short() {
		time.Sleep(*quietFor)
		r, share := waiting(load{keys: keys}, c.Nodes)
		report("%s | Keys that have been quiet for %s | %.2f%% of %d calls waited", b.Name(), *quietFor, share, r.answered)
	}

	for _, nodes := range [][]*testbed.Node{{c.Follower()}, c.Nodes} {
		var rates, ofRedis, shares []float64
		var p99s, redisP99s []time.Duration
		for range *rounds {
			r, share := waiting(load{keys: keys, seconds: 10, zipf: true}, nodes)
			time.Sleep(6 * time.Second) // the nodes share Redis's core, and have reports left to make
			u := load{keys: keys, zipf: true}.run(b, redis)
			rates, ofRedis, shares = append(rates, r.perSecond), append(ofRedis, r.perSecond/u.perSecond), append(shares, share)
			p99s, redisP99s = append(p99s, r.p99), append(redisP99s, u.p99)
		}
		report("%s | Zipf traffic through %d of the nodes | %.0f requests/s, %.2f × Redis | p99 %s, Redis's %s | %.2f%% waited", b.Name(), len(nodes),
			median(rates), median(ofRedis), ms(median(p99s)), ms(median(redisP99s)), median(shares))
	}
	keys.checkUsage(b, c, passed)

	began := time.Now()
	c.Follower().Stop()
	report("%s | A clean stop | %.1f s", b.Name(), time.Since(began).Seconds())
}
