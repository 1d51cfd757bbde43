// Package acceptance tests the real binary from outside, as clusters of processes.
package acceptance

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// daily is the body that creates a key with one daily quota.
func daily(limit int) string {
	return fmt.Sprintf(`{"limits": [{"name": "daily", "limit": %d, "window": "day"}]}`, limit)
}

// tally counts the answers to many checks.
type tally struct {
	passed, refused atomic.Int64
	mu              sync.Mutex
	failures        []string
}

func (c *tally) count(n *testbed.Node, r testbed.Reply) {
	switch r.Status {
	case http.StatusOK:
		c.passed.Add(1)
	case http.StatusTooManyRequests:
		c.refused.Add(1)
	default:
		c.mu.Lock()
		defer c.mu.Unlock()
		c.failures = append(c.failures, n.Name+": "+r.String())
	}
}

// admitted fails the test if any check got no decision.
func (c *tally) admitted(t *testing.T) int64 {
	t.Helper()
	if len(c.failures) > 0 {
		t.Fatalf("%d checks failed, first %s", len(c.failures), c.failures[0])
	}
	return c.passed.Load()
}

// spread makes calls from many goroutines, over the nodes in turn.
func spread(nodes []*testbed.Node, calls, atOnce int, call func(*testbed.Node) testbed.Reply) *tally {
	var next atomic.Int64
	var wg sync.WaitGroup
	counts := new(tally)
	for range atOnce {
		wg.Go(func() {
			for i := int(next.Add(1)); i <= calls; i = int(next.Add(1)) {
				n := nodes[i%len(nodes)]
				counts.count(n, call(n))
			}
		})
	}
	wg.Wait()
	return counts
}

// spend checks a secret that many times over the nodes, and returns how many passed.
func spend(t *testing.T, nodes []*testbed.Node, secret string, calls int) int64 {
	t.Helper()
	return spread(nodes, calls, 32, func(n *testbed.Node) testbed.Reply { return n.Check(secret) }).admitted(t)
}

// keepChecking checks secrets on the nodes until the returned function is called.
func keepChecking(nodes []*testbed.Node, secrets ...string) (stop func() *tally) {
	var stopped atomic.Bool
	var wg sync.WaitGroup
	counts := new(tally)
	for _, n := range nodes {
		for _, secret := range secrets {
			wg.Go(func() {
				for !stopped.Load() {
					counts.count(n, n.Check(secret))
					time.Sleep(2 * time.Millisecond) // leaves the machine to the other tests
				}
			})
		}
	}
	return func() *tally {
		stopped.Store(true)
		wg.Wait()
		return counts
	}
}

// wantUsage checks the first limit in a key's usage.
func wantUsage(t *testing.T, n *testbed.Node, id string, used, lost int64) {
	t.Helper()
	if u := n.Key(id).Usage[0]; u.Used != used || u.Lost != lost || u.Remaining != max(u.Limit-used-lost, 0) {
		t.Errorf("%s reads usage %+v, want %d used and %d lost", n.Name, u, used, lost)
	}
}

// wantCode checks that every node gives a secret that decision.
func wantCode(t *testing.T, nodes []*testbed.Node, secret, code string) {
	t.Helper()
	for _, n := range nodes {
		if r := n.Check(secret); r.Code() != code {
			t.Errorf("%s answers %q (%s), want %q", n.Name, r.Code(), r, code)
		}
	}
}
