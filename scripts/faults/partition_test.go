//go:build faults

package faults

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/faults/internal/lab"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const (
	floodKeys  = 20_000
	floodEvery = time.Second / 200
	// A flood's later half may add this much live memory, and no more. Any
	// record of a request takes more than mostPerRequest.
	heapNoise, mostPerRequest = 256 << 10, 16
)

// The leader is cut off for longer than gossip remembers it, and is sent
// distinct keys all the while. Its memory levels off, and it comes back by itself.
func TestLongPartition(t *testing.T) {
	t.Parallel()
	t.Logf("seed %d", *seed)
	l := newRig(t, testbed.Options{}, shortLease)
	importFloodKeys(l)

	l.MustPass(l.Round(*seed, func(*lab.Traffic) {
		time.Sleep(l.Lease)
		repair := l.Inject(lab.Fault{Kind: lab.Isolate, Target: lab.Leader})
		cutOff := l.hosts[l.Last].Node
		first := flood(t, cutOff, 0, *partition/2)
		midway := cutOff.LiveHeap()
		second := flood(t, cutOff, first, *partition/2)
		end := cutOff.LiveHeap()
		t.Logf("cut off for %s: %d KiB live after %d distinct requests, and %d KiB after %d", *partition, midway>>10, first, end>>10, first+second)
		if end-midway > heapNoise+mostPerRequest*second {
			t.Errorf("%s's memory does not level off", cutOff.Name)
		}
		if cutOff.Ready() == nil {
			t.Errorf("%s serves, though it is cut off", cutOff.Name)
		}

		repair()
		repaired := time.Now()
		l.AwaitHealth()
		t.Logf("healed in %s", time.Since(repaired).Round(10*time.Millisecond))
		time.Sleep(l.Lease)
	}))
	l.MustPass(l.Totals.CheckTraffic(l.Faults()))
	l.Report()
}

func floodSecret(i int) string { return fmt.Sprintf("flood-key-%016d", i) }

func importFloodKeys(l *rig) {
	const batch = 1000
	for first := 0; first < floodKeys; first += batch {
		var request client.ImportRequest
		for i := first; i < first+batch; i++ {
			request.Keys = append(request.Keys, client.PortableKey{Hash: fmt.Sprintf("%x", sha256.Sum256([]byte(floodSecret(i)))), Tier: new("builder")})
		}
		if _, err := l.cluster.Client().ImportKeys(l.t.Context(), request); err != nil {
			l.t.Fatal(err)
		}
	}
	if r := l.cluster.Nodes[0].Check(floodSecret(0)); r.Status != http.StatusOK {
		l.t.Fatalf("an imported key got %s", r)
	}
}

// flood asks in turn about a real key, an unknown one and a rate limit, each
// new, and returns how many requests the node answered.
func flood(t *testing.T, n *testbed.Node, from int, length time.Duration) int {
	ticker := time.NewTicker(floodEvery)
	defer ticker.Stop()
	deadline := time.Now().Add(length)
	var sent atomic.Int64
	var wg sync.WaitGroup
	for range 16 {
		wg.Go(func() {
			for ; time.Now().Before(deadline); <-ticker.C {
				var r testbed.Reply
				switch i := from + int(sent.Add(1)); i % 3 {
				case 0:
					r = n.Check(floodSecret(i / 3 % floodKeys))
				case 1:
					r = n.Check(floodSecret(floodKeys + i))
				default:
					r = n.Admin(http.MethodPost, "/v1/limit", fmt.Sprintf(`{"name": "flood", "id": "%d", "limit": 5, "window": "1h"}`, i))
				}
				if r.Status != http.StatusServiceUnavailable && r.Status != http.StatusOK && r.Status != http.StatusUnauthorized {
					t.Errorf("%s answered %s", n.Name, r)
					return
				}
			}
		})
	}
	wg.Wait()
	if least := int64(length / floodEvery / 4); sent.Load() < least {
		t.Errorf("%d requests in %s are too few to tell; it takes %d", sent.Load(), length, least)
	}
	return int(sent.Load())
}
