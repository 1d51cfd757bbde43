package bench

import (
	"cmp"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const (
	connections = 64
	// quiet is the end of each run, in which the last answers arrive.
	quiet = 200 * time.Millisecond
)

// load is one run of wrk.
type load struct {
	keys     keySet
	seconds  int
	zipf     bool
	pauseMs  int      // on average, between one connection's requests
	operator string   // calls /v1/verify with this key
	closer   string   // closes each hold with this key, at 7 tokens
	flags    []string // more for wrk
}

type result struct {
	answered, refused int64
	perSecond         float64
	p50, p99, worst   time.Duration
}

func (r result) passed() int64 { return r.answered - r.refused }

func (l load) run(b *testing.B, url string) result { return l.runWith(b, url, connections) }

func (l load) runWith(b *testing.B, url string, connections int) (r result) {
	span, order := time.Duration(cmp.Or(l.seconds, 3))*time.Second, "turn"
	if l.zipf {
		order = "zipf"
	}
	args := slices.Concat(onClientCore, []string{"wrk"}, l.flags, []string{
		"-t1", "-c" + strconv.Itoa(connections), "-d" + strconv.Itoa(int(span.Seconds())), "--timeout", "10s", "-s", "load.lua", url, "--",
		l.keys.format(), strconv.Itoa(l.keys.count), strconv.FormatInt((span - quiet).Milliseconds(), 10), order, strconv.Itoa(l.pauseMs),
	}, strings.Fields(l.operator))
	wrk := exec.Command(args[0], args[1:]...)
	wrk.Env = testbed.Environ("CLOSER=" + l.closer)
	output, err := wrk.CombinedOutput()
	_, line, _ := strings.Cut(string(output), "result ")
	var broken, p50, p99, worst int64
	if _, scanErr := fmt.Sscan(line, &r.answered, &r.refused, &broken, &p50, &p99, &worst); err != nil || scanErr != nil || broken > 0 {
		b.Errorf("wrk failed: %v\n%s", err, output)
	}
	r.perSecond = float64(r.answered) / (span - quiet).Seconds()
	r.p50, r.p99, r.worst = time.Duration(p50)*time.Microsecond, time.Duration(p99)*time.Microsecond, time.Duration(worst)*time.Microsecond
	return r
}

func urlsOf(nodes ...*testbed.Node) (urls []string) {
	for _, n := range nodes {
		urls = append(urls, n.URL())
	}
	return urls
}

func (l load) runOverAll(b *testing.B, nodes []*testbed.Node) result {
	return l.runOver(b, urlsOf(nodes...))
}

// runOver shares the connections among some servers. Its latencies are the worst one's.
func (l load) runOver(b *testing.B, urls []string) (total result) {
	var mu sync.Mutex
	var wg sync.WaitGroup
	for _, url := range urls {
		wg.Go(func() {
			r := l.runWith(b, url, connections/len(urls))
			mu.Lock()
			defer mu.Unlock()
			total = result{
				total.answered + r.answered, total.refused + r.refused, total.perSecond + r.perSecond,
				max(total.p50, r.p50), max(total.p99, r.p99), max(total.worst, r.worst),
			}
		})
	}
	wg.Wait()
	return total
}

// sumOf adds a metric over the nodes.
func sumOf(nodes []*testbed.Node, series string) (sum float64) {
	for _, n := range nodes {
		sum += n.Metric(series)
	}
	return sum
}

const (
	waits    = "keytoll_allowance_waits_total"
	failures = `keytoll_decisions_total{code="unavailable"}`
)
