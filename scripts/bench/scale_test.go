package bench

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// scalePatience is more than a test has, since millions of keys take minutes.
const scalePatience = 10 * time.Minute

// writeCSV saves keys as a customer's export might: plain secrets, names, and five keys to an owner.
func writeCSV(b *testing.B, keys keySet) string {
	path := filepath.Join(b.TempDir(), "keys.csv")
	file, err := os.Create(path)
	if err != nil {
		b.Fatal(err)
	}
	w := bufio.NewWriter(file)
	_, _ = fmt.Fprintln(w, "key,name,owner,tier,scopes")
	for i := range keys.count {
		_, _ = fmt.Fprintf(w, "%s,production key %d,org-%d,builder,read write\n", keys.secret(i), i, i%(keys.count/5))
	}
	if err := errors.Join(w.Flush(), file.Close()); err != nil {
		b.Fatal(err)
	}
	return path
}

// watch runs f while each node is asked about a warm key a hundred times a
// second, and describes the worst that those requests met.
func watch(b *testing.B, nodes []*testbed.Node, secret string, f func()) string {
	var stopped atomic.Bool
	var mu sync.Mutex
	var wg sync.WaitGroup
	slowest, leastLease := time.Duration(0), time.Hour.Seconds()
	for _, n := range nodes {
		wg.Go(func() {
			for i := 0; !stopped.Load(); i++ {
				began := time.Now()
				r := n.Check(secret)
				took, lease := time.Since(began), time.Hour.Seconds()
				if i%10 == 0 {
					lease = n.Metric("keytoll_lease_left_seconds")
				}
				if r.Status != http.StatusOK {
					b.Errorf("%s answered %s", n.Name, r)
					return
				}
				mu.Lock()
				slowest, leastLease = max(slowest, took), min(leastLease, lease)
				mu.Unlock()
				time.Sleep(10 * time.Millisecond)
			}
		})
	}
	began := time.Now()
	f()
	took := time.Since(began)
	stopped.Store(true)
	wg.Wait()
	return fmt.Sprintf("%.1f s; slowest decision %s, least lease %.1f s", took.Seconds(), ms(slowest), leastLease)
}

func medianTime(times int, f func()) time.Duration {
	var took []time.Duration
	for range times {
		began := time.Now()
		f()
		took = append(took, time.Since(began))
	}
	return median(took)
}

// The nodes are not pinned here: they and the client share both cores.
func BenchmarkScale(b *testing.B) {
	for _, count := range []int{100_000, 1_000_000, 5_000_000, fsm.MaxKeys - 1} { // the probe is a key too
		if testing.Short() && count != 1_000_000 {
			continue
		}
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			c := testbed.Start(b, testbed.Options{})
			keys, n := keySet{name: "scale", count: count}, c.Follower()
			file, probe := writeCSV(b, keys), n.CreateKey(`{"limits": [{"name": "daily", "limit": 1000000000, "window": "day"}]}`).Secret
			row := func(what, format string, args ...any) {
				report("%d keys | %s | %s", count, what, fmt.Sprintf(format, args...))
			}

			row("Import", "%s", watch(b, c.Nodes, probe, func() {
				if out := testbed.Run(b, c.ClientEnv(), "keys", "import", file); out.Code != 0 || n.Metric("keytoll_keys") != float64(count+1) {
					b.Fatalf("%+v", out)
				}
			}))
			row("Resident at the peak, largest node", "%d MB", megabytes(b, c.Nodes, "VmHWM"))
			began := time.Now()
			keys.useEach(b, n)
			row("Each key is used once", "%.1f s", time.Since(began).Seconds())
			time.Sleep(30 * time.Second)
			row("Resident 30 s later", "%d MB, of which %d MB is mapped files", megabytes(b, c.Nodes, "VmRSS"), megabytes(b, c.Nodes, "RssFile"))
			row("Every node takes a snapshot", "%s", watch(b, c.Nodes, probe, func() { forceSnapshots(b, c) }))
			row("Resident at the peak, once used", "%d MB", megabytes(b, c.Nodes, "VmHWM"))
			row("Live heap", "%d MB", n.LiveHeap()/1e6)
			row("One owner's keys", "%s", ms(medianTime(21, func() { n.Must(http.StatusOK, http.MethodGet, "/v1/keys?owner=org-77", "") })))
			row("A search that finds nothing", "%s", ms(medianTime(5, func() { n.Must(http.StatusOK, http.MethodGet, "/v1/keys?q=absent", "") })))
			if testing.Short() {
				return
			}
			// Go collects garbage every two minutes even if there is none, so this has one such collection.
			row("The busiest idle node", "%.2f%% of a core", busiest(b, c.Nodes, func() { time.Sleep(2 * time.Minute) }))

			row("A clean stop", "%.1f s", medianTime(1, n.Stop).Seconds())
			row("Restart to ready", "%s", watch(b, c.Without(n), probe, func() { n.Start(); n.AwaitReadyWithin(scalePatience) }))
			serving := c.Nodes
			row("A new node catches up", "%s", watch(b, serving, probe, func() {
				added := c.Add()
				added.Start()
				added.AwaitReadyWithin(scalePatience)
				if r := added.Check(keys.secret(count - 1)); r.Status != http.StatusOK {
					b.Errorf("the new node answers %s", r)
				}
			}))
			row("Data folder", "%d MB", folderMegabytes(n))
		})
	}
}

// forceSnapshots writes until every node has taken one more.
func forceSnapshots(b *testing.B, c *testbed.Cluster) {
	const series = "keytoll_raft_snapshots_total"
	var before []float64
	for _, n := range c.Nodes {
		before = append(before, n.Metric(series))
	}
	var done atomic.Bool
	var wg sync.WaitGroup
	for range 64 {
		wg.Go(func() {
			for !done.Load() {
				c.Nodes[0].Admin(http.MethodDelete, "/v1/tiers/absent", "")
			}
		})
	}
	defer wg.Wait()
	defer done.Store(true)
	for i, n := range c.Nodes {
		testbed.EventuallyWithin(b, scalePatience, func() error {
			if n.Metric(series) <= before[i] {
				return fmt.Errorf("%s has taken no snapshot", n.Name)
			}
			return nil
		})
	}
}

func folderMegabytes(n *testbed.Node) int64 {
	var bytes int64
	_ = filepath.Walk(n.DataDir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil { // a snapshot may be removed meanwhile
			bytes += info.Size()
		}
		return nil
	})
	return bytes / 1_000_000
}

func BenchmarkSteady(b *testing.B) {
	const turns, seconds = 10, 60
	c := startPinned(b, testbed.Options{})
	keys := keySet{name: "steady", count: 100_000, tier: "partner"}.create(b, c)
	var passed int64
	for turn := 1; turn <= turns; turn++ {
		r := load{keys: keys, seconds: seconds, zipf: true}.runOverAll(b, c.Nodes)
		passed += r.passed()
		report("After %d s | %.0f requests/s | %d MB resident | %d MB on disk | %.0f snapshots", turn*seconds, r.perSecond,
			megabytes(b, c.Nodes, "VmRSS"), folderMegabytes(c.Nodes[0]), c.Nodes[0].Metric("keytoll_raft_snapshots_total"))
	}
	keys.checkUsage(b, c, passed)
}
