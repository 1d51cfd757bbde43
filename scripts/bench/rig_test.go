// Package bench measures the real binary against two baselines, and at scale.
// It fails on a wrong answer or a wrong count, and never on a speed.
package bench

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// Servers share one core, and wrk has the other.
var (
	onServerCore = []string{"taskset", "-c", "0"}
	onClientCore = []string{"taskset", "-c", "1"}
)

// untilQuiet is how long after the last request every key is forgotten.
const untilQuiet = 65 * time.Second

func startPinned(b *testing.B, o testbed.Options) *testbed.Cluster {
	c := testbed.New(b, o)
	for _, n := range c.Nodes {
		n.Wrapper = onServerCore
	}
	c.StartAll()
	return c
}

// keySet is keys whose secrets can be told from their numbers.
type keySet struct {
	name   string
	count  int
	tier   string
	limits []client.Limit
}

// format gives secrets as long as generated ones.
func (s keySet) format() string { return fmt.Sprintf("kt_%s%%0%dd", s.name, 40-len(s.name)) }

func (s keySet) secret(i int) string { return fmt.Sprintf(s.format(), i) }

func (s keySet) hash(i int) string {
	sum := sha256.Sum256([]byte(s.secret(i)))
	return hex.EncodeToString(sum[:])
}

func (s keySet) create(b *testing.B, c *testbed.Cluster) keySet {
	for from := 0; from < s.count; from += client.MaxImportBatch {
		var batch client.ImportRequest
		for i := from; i < min(from+client.MaxImportBatch, s.count); i++ {
			batch.Keys = append(batch.Keys, client.PortableKey{Hash: s.hash(i), Name: s.name + ".", Owner: "org-" + strconv.Itoa(i), Tier: &s.tier, Limits: s.limits})
		}
		if _, err := c.Client().ImportKeys(b.Context(), batch); err != nil {
			b.Fatal(err)
		}
	}
	return s
}

// useEach makes one request with each key, and returns their number.
func (s keySet) useEach(b *testing.B, n *testbed.Node) int64 {
	var next atomic.Int64
	var callers sync.WaitGroup
	for range 256 {
		callers.Go(func() {
			for i := int(next.Add(1)) - 1; i < s.count && !b.Failed(); i = int(next.Add(1)) - 1 {
				if r := n.Check(s.secret(i)); r.Status != http.StatusOK {
					b.Errorf("key %d got %s", i, r)
				}
			}
		})
	}
	callers.Wait()
	return int64(s.count)
}

// checkUsage holds what the cluster counted against the 200s that wrk received.
func (s keySet) checkUsage(b *testing.B, c *testbed.Cluster, received int64) {
	var counted int64
	for k, err := range c.Client().AllKeys(b.Context(), client.KeyFilter{Query: s.name + "."}) {
		if err != nil {
			b.Fatal(err)
		}
		counted += k.Usage[0].Used
	}
	if counted != received {
		b.Errorf("%s: the usage is %d, and %d requests passed", s.name, counted, received)
	}
}

func background(b *testing.B, args ...string) {
	args = slices.Concat(onServerCore, args)
	command := exec.CommandContext(b.Context(), args[0], args[1:]...)
	if err := command.Start(); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = command.Wait() }) // the context has killed it
}

// startFloor returns the URL of a server that only sends the headers.
func startFloor(b *testing.B) string { return startBaseline(b, "") }

// startRedis returns the URL of the usual build, with a set of keys. The flags are redis-server's.
func startRedis(b *testing.B, keys keySet, flags ...string) string {
	store := testbed.NewPorts(b).Address()
	host, port, _ := strings.Cut(store, ":")
	background(b, append([]string{"redis-server", "--bind", host, "--port", port, "--save", "", "--dir", b.TempDir()}, flags...)...)
	db := redis.NewClient(&redis.Options{Addr: store})
	defer func() { _ = db.Close() }()
	testbed.Eventually(b, func() error {
		_, err := db.Pipelined(b.Context(), func(p redis.Pipeliner) error {
			for i := range keys.count {
				p.HSet(b.Context(), "key:"+keys.hash(i), "id", fmt.Sprintf("%026d", i), "owner", "org-"+strconv.Itoa(i), "limit", 100_000)
			}
			return nil
		})
		return err
	})
	return startBaseline(b, keys.secret(0), "-redis", store)
}

func startBaseline(b *testing.B, secret string, flags ...string) string {
	address, binary := testbed.NewPorts(b).Address(), filepath.Join(b.TempDir(), "baseline")
	if output, err := exec.Command("go", "build", "-o", binary, "./baseline").CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, output)
	}
	background(b, append([]string{binary, "-listen", address}, flags...)...)
	testbed.Eventually(b, func() error {
		if r := testbed.Send(http.MethodGet, "http://"+address, "", "Authorization: Bearer "+secret); r.Status != http.StatusOK {
			return fmt.Errorf("a baseline answers %s", r)
		}
		return nil
	})
	return "http://" + address
}

// cpuTime is what some nodes have used, from the scheduler's own count.
func cpuTime(b *testing.B, nodes ...*testbed.Node) (total time.Duration) {
	var threads []string
	for _, n := range nodes {
		own, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", n.PID()))
		threads = append(threads, own...)
	}
	for _, path := range threads {
		var ran time.Duration
		if text, err := os.ReadFile(path); err == nil {
			_, _ = fmt.Sscan(string(text), (*int64)(&ran))
		}
		total += ran
	}
	if total == 0 {
		b.Fatal("this system does not report CPU time in /proc")
	}
	return total
}

// busiest returns the largest share of a core that any node uses while f runs.
func busiest(b *testing.B, nodes []*testbed.Node, f func()) (percent float64) {
	var before []time.Duration
	for _, n := range nodes {
		before = append(before, cpuTime(b, n))
	}
	began := time.Now()
	f()
	for i, n := range nodes {
		percent = max(percent, 100*float64(cpuTime(b, n)-before[i])/float64(time.Since(began)))
	}
	return percent
}

// megabytes reads a field of /proc/PID/status, such as VmRSS, for the largest of the nodes.
func megabytes(b *testing.B, nodes []*testbed.Node, field string) (most int) {
	for _, n := range nodes {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
		_, value, _ := strings.Cut(string(text), field+":")
		var kilobytes int
		if _, scanErr := fmt.Sscan(value, &kilobytes); err != nil || scanErr != nil {
			b.Fatal(err, scanErr)
		}
		most = max(most, kilobytes*1024/1_000_000)
	}
	return most
}

func quantile[T float64 | time.Duration](values []T, q float64) T {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

func ms(d time.Duration) string { return strconv.FormatFloat(float64(d)/1e6, 'f', 1, 64) + " ms" }

// report prints a row of a Markdown table.
func report(format string, args ...any) { fmt.Printf("| "+format+" |\n", args...) }
