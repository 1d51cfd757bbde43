package bench

import (
	"flag"
	"fmt"
	"math"
	"net/http"
	"regexp"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

var (
	rounds   = flag.Int("rounds", 5, "how often each case is measured")
	only     = flag.String("cases", "", "measure only the throughput cases that match")
	quietFor = flag.Duration("quiet", untilQuiet, "how long keys are left alone before they count as quiet")
	chart    = flag.String("chart", "", "write the throughput chart to this SVG file")
)

type speedCase struct {
	title string
	load
	cloudDisk bool
	headline  bool // is in the short form
	// besideSynced adds a row for Redis when it too syncs each count before it answers.
	besideSynced bool

	passed             int64
	perSecond          []float64
	ofFloor, ofRedis   []float64
	p99s, redisP99s    []time.Duration
	entriesPerThousand []float64
	cpuEach            []time.Duration // of all three nodes
}

func daily(limit int64) client.Limit { return client.Limit{Name: "daily", Limit: limit, Window: "day"} }

func speedCases(operator string) []*speedCase {
	warm := func(name string, count int) keySet { return keySet{name: name, count: count, tier: "partner"} }
	burst := []client.Limit{{Name: "burst", Limit: 10_000, Window: "10s"}}
	return []*speedCase{
		{title: "1,000 warm keys", load: load{keys: warm("thousand", 1000)}, headline: true},
		{title: "10,000 warm keys", load: load{keys: warm("many", 10_000)}},
		{title: "One hot key", load: load{keys: keySet{name: "hot", count: 1, limits: []client.Limit{daily(1e12)}}}},
		{title: "Explorer keys, each request through Raft", load: load{keys: keySet{name: "explorer", count: 10_000, tier: "explorer"}}, headline: true, besideSynced: true},
		{title: "The same, with 2 ms added to each sync", load: load{keys: keySet{name: "explorer", count: 10_000, tier: "explorer"}}, cloudDisk: true},
		{title: "Unknown keys", load: load{keys: warm("unknown", 1000)}},
		{title: "Spent keys", load: load{keys: keySet{name: "spent", count: 1000, limits: []client.Limit{daily(1)}}}},
		{title: "Spent keys that also have a rate limit", load: load{keys: keySet{name: "spent", count: 1000, limits: append([]client.Limit{daily(1)}, burst...)}}},
		{title: "POST /v1/verify, 1,000 warm keys", load: load{keys: warm("verify", 1000), operator: operator}},
		{title: "1,000 keys with a quota and a rate limit", load: load{keys: keySet{name: "rated", count: 1000, tier: "partner", limits: burst}}},
		// The lane leaves a request with this header to net/http, for which it changes nothing.
		{title: "1,000 warm keys, outside the lane", load: load{keys: warm("outside", 1000), flags: []string{"-H", "Expect: 100-continue"}}},
	}
}

// The machine drifts, so each case is measured between its own runs of the two
// baselines, and the medians of the ratios are quoted.
func BenchmarkThroughput(b *testing.B) {
	baselineKeys := keySet{name: "baseline", count: 1000}
	floor, usual := startFloor(b), startRedis(b, baselineKeys)
	var floors, usuals []float64
	var measured []*speedCase

	report("Case | Requests/s | Of the floor | × Redis | p99 | Redis's p99 | Log entries per 1,000 | CPU for each")
	for i := range speedCases("") {
		if sc := speedCases("")[i]; !regexp.MustCompile(*only).MatchString(sc.title) || testing.Short() && !sc.headline {
			continue
		}
		// A cluster for each case, so that none pays for the one before.
		var o testbed.Options
		if speedCases("")[i].cloudDisk {
			o.Binary = withCloudDisk(b)
		}
		c := startPinned(b, o)
		follower := c.Follower()
		sc := speedCases(follower.CreateKey(`{"keyspace": "operator", "scopes": ["verify"]}`).Secret)[i]
		if sc.keys.name != "unknown" {
			sc.keys.create(b, c)
		}
		for range *rounds {
			f := load{keys: baselineKeys, seconds: 2}.run(b, floor)
			k := sc.measure(b, c, follower)
			u := load{keys: baselineKeys, seconds: 2}.run(b, usual)
			if u.refused > 0 {
				b.Fatalf("the Redis build refused %d requests", u.refused)
			}
			floors, usuals = append(floors, f.perSecond), append(usuals, u.perSecond)
			sc.ofFloor, sc.ofRedis = append(sc.ofFloor, k.perSecond/f.perSecond), append(sc.ofRedis, k.perSecond/u.perSecond)
			sc.redisP99s = append(sc.redisP99s, u.p99)
		}
		sc.keys.checkUsage(b, c, sc.passed)
		c.Each((*testbed.Node).Kill)
		report("%s | %.0f | %.2f | %.2f | %s | %s | %.2f | %.1f µs", sc.title, median(sc.perSecond), median(sc.ofFloor), median(sc.ofRedis),
			ms(median(sc.p99s)), ms(median(sc.redisP99s)), median(sc.entriesPerThousand), median(sc.cpuEach).Seconds()*1e6)
		if measured = append(measured, sc); sc.besideSynced {
			measureSyncedRedis(b, baselineKeys, usual)
		}
	}
	report("The floor | %.0f | | | | | |", median(floors))
	report("Redis | %.0f | | | | | |", median(usuals))
	if *chart != "" {
		writeChart(b, *chart, measured, median(usuals)/median(floors))
	}
}

func measureSyncedRedis(b *testing.B, keys keySet, usual string) {
	synced := startRedis(b, keys, "--appendonly", "yes", "--appendfsync", "always")
	var rates, ofRedis []float64
	var p99s []time.Duration
	for range *rounds {
		r, u := load{keys: keys}.run(b, synced), load{keys: keys, seconds: 2}.run(b, usual)
		if r.refused > 0 {
			b.Fatalf("the Redis build refused %d requests", r.refused)
		}
		rates, ofRedis, p99s = append(rates, r.perSecond), append(ofRedis, r.perSecond/u.perSecond), append(p99s, r.p99)
	}
	report("Redis with appendfsync always | %.0f | | %.2f | %s | | |", median(rates), median(ofRedis), ms(median(p99s)))
}

func median[T float64 | time.Duration](values []T) T { return quantile(values, 0.5) }

// measure warms the keys, and then runs the case once.
func (sc *speedCase) measure(b *testing.B, c *testbed.Cluster, n *testbed.Node) result {
	warmUp := sc.load
	warmUp.seconds = 1 + sc.keys.count/10_000
	sc.passed += warmUp.run(b, n.URL()).passed()

	index, cpu := n.Metric("keytoll_raft_last_index"), cpuTime(b, c.Nodes...)
	r := sc.run(b, n.URL())
	sc.cpuEach = append(sc.cpuEach, (cpuTime(b, c.Nodes...)-cpu)/time.Duration(r.answered))
	if mayRefuse := sc.keys.name == "unknown" || sc.keys.name == "spent"; r.refused > 0 && !mayRefuse || n.Metric(failures) > 0 {
		b.Errorf("%s: %d requests were refused or failed", sc.title, r.refused)
	}
	sc.passed += r.passed()
	sc.perSecond, sc.p99s = append(sc.perSecond, r.perSecond), append(sc.p99s, r.p99)
	sc.entriesPerThousand = append(sc.entriesPerThousand, (n.Metric("keytoll_raft_last_index")-index)*1000/float64(r.answered))
	return r
}

func BenchmarkHalfLoad(b *testing.B) {
	c := startPinned(b, testbed.Options{})
	keys, url := keySet{name: "half", count: 1000, tier: "partner"}.create(b, c), c.Follower().URL()
	full := load{keys: keys}.run(b, url)
	half := load{keys: keys, seconds: 10, pauseMs: int(math.Round(2 * 1000 * connections / full.perSecond))}.run(b, url)
	keys.checkUsage(b, c, full.passed()+half.passed())
	report("Half load | %.0f of %.0f requests/s | p50 %s, p99 %s", half.perSecond, full.perSecond, ms(half.p50), ms(half.p99))
}

// withCalendar builds a binary that differs only in its calendar, which is ahead by the duration in SHIFT.
func withCalendar(b *testing.B) string {
	return testbed.BuildPatched(b, "cmd/keytoll/serve.go", "Name: name, DataDir: c.DataDir,", `Name: name, DataDir: c.DataDir,
		Calendar: func() func() time.Time {
			shift, _ := time.ParseDuration(os.Getenv("SHIFT"))
			return func() time.Time { return time.Now().Add(shift) }
		}(),`)
}

func BenchmarkMidnight(b *testing.B) {
	const day = 24 * time.Hour
	binary := withCalendar(b)
	midnight := time.Now().Add(20 * time.Second)
	c := startPinned(b, testbed.Options{Binary: binary, Env: []string{fmt.Sprint("SHIFT=", midnight.Truncate(day).Add(day).Sub(midnight))}})
	keys, n := keySet{name: "midnight", count: 10_000, tier: "partner"}.create(b, c), c.Follower()

	time.Sleep(time.Until(midnight.Add(-9 * time.Second)))
	l := load{keys: keys, seconds: 4}
	load{keys: keys}.run(b, n.URL())
	before := l.run(b, n.URL())
	waited := n.Metric(waits)
	across := l.run(b, n.URL())
	if before.refused+across.refused > 0 {
		b.Errorf("%d requests were refused", before.refused+across.refused)
	}
	report("Four seconds across midnight, 10,000 warm keys | %.2f of the rate before | p99 %s, worst %s | %.0f requests waited",
		across.perSecond/before.perSecond, ms(across.p99), ms(across.worst), n.Metric(waits)-waited)
}

// revokeTimes revokes new keys one after another, through a follower.
func revokeTimes(b *testing.B, c *testbed.Cluster, count int) (took []time.Duration) {
	n := c.Follower()
	for range count {
		key := n.CreateKey(`{}`)
		began := time.Now()
		n.Must(http.StatusNoContent, http.MethodDelete, "/v1/keys/"+key.ID, "")
		took = append(took, time.Since(began))
		if r := c.Nodes[len(took)%len(c.Nodes)].Check(key.Secret); r.Code() != client.CodeRevoked {
			b.Fatalf("a revoked key got %s", r)
		}
	}
	return took
}

func BenchmarkRevoke(b *testing.B) {
	c := startPinned(b, testbed.Options{})
	took := revokeTimes(b, c, 1000)
	report("Revoke, acknowledged by all nodes | p50 %s, p99 %s", ms(median(took)), ms(quantile(took, 0.99)))
}

func BenchmarkIdle(b *testing.B) {
	c := startPinned(b, testbed.Options{})
	report("The busiest idle node | %.2f%% of a core", busiest(b, c.Nodes, func() { time.Sleep(20 * time.Second) }))
}

// Every node gets a light, even load on the same keys, so each key is active on each node.
func BenchmarkClusterSize(b *testing.B) {
	const active, seconds = 1000, 15
	for _, size := range []int{3, 7} {
		c := startPinned(b, testbed.Options{Nodes: size})
		keys, leader := keySet{name: "size", count: active, tier: "partner"}.create(b, c), c.Leader()
		l := load{keys: keys, seconds: 5, pauseMs: 1000 * (connections / size) / (2 * active)}
		passed := l.runOverAll(b, c.Nodes).passed()

		bytes, entries := leader.Metric("keytoll_raft_log_bytes_total"), leader.Metric("keytoll_raft_last_index")
		l.seconds = seconds
		passed += l.runOverAll(b, c.Nodes).passed()
		bytes, entries = leader.Metric("keytoll_raft_log_bytes_total")-bytes, leader.Metric("keytoll_raft_last_index")-entries
		keys.checkUsage(b, c, passed)

		took := revokeTimes(b, c, 300)
		time.Sleep(untilQuiet)
		report("%d nodes | %.0f bytes per active key per second | %.1f entries/s | revoke p50 %s | idle leader %.2f%%", size,
			bytes/seconds/active, entries/seconds, ms(median(took)), busiest(b, c.Nodes, func() { time.Sleep(5 * time.Second) }))
		c.Each((*testbed.Node).Kill)
	}
}
