package bench

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// holding starts nodes whose default gate takes a hold of 100 tokens.
func holding(b *testing.B, count int) (*testbed.Cluster, keySet) {
	c := startPinned(b, testbed.Options{})
	c.Nodes[0].AwaitFormat(testbed.LatestFormat)
	command(b, c, "units", "put", "tokens")
	command(b, c, "gates", "put", "default", "--unit", "tokens=100", "--hold", "1h")
	return c, keySet{name: "held", count: count, limits: []client.Limit{{Name: "budget", Limit: 1e12, Window: "month", Unit: "tokens"}}}.create(b, c)
}

func BenchmarkHolds(b *testing.B) {
	c, keys := holding(b, 1000)
	closed := func() float64 {
		return c.Nodes[0].Metric("keytoll_remembered") - c.Nodes[0].Metric("keytoll_open_holds")
	}
	for where, nodes := range map[string][]*testbed.Node{"one follower": {c.Follower()}, "all three nodes": c.Nodes} {
		var rates []float64
		var p99s []time.Duration
		for range *rounds {
			before := closed()
			r := load{keys: keys, seconds: 4, closer: testbed.RootToken}.runOverAll(b, nodes)
			if r.refused > 0 {
				b.Errorf("%d requests were refused", r.refused)
			}
			rates, p99s = append(rates, r.perSecond*(closed()-before)/float64(r.answered)), append(p99s, r.p99)
		}
		report("Holds a second, each with its close, through %s | %.0f (%.0f to %.0f), p99 %s", where, median(rates), quantile(rates, 0), quantile(rates, 1), ms(median(p99s)))
	}
	keys.checkUsage(b, c, 7*int64(closed()))
}

// One owner takes holds until it has its whole share.
func BenchmarkOpenHolds(b *testing.B) {
	c, keys := holding(b, 1)
	n := c.Follower()
	empty := n.LiveHeap()
	for n.Metric("keytoll_open_holds") < 1e6 && !b.Failed() {
		load{keys: keys, seconds: 2}.runOverAll(b, c.Nodes)
	}
	open, heap := n.Metric("keytoll_open_holds"), n.LiveHeap()-empty
	report("%.0f open holds | %d MB of live heap, %.0f bytes each; %d MB resident", open, heap/1e6, float64(heap)/open, megabytes(b, c.Nodes, "VmRSS"))

	for (load{keys: keys}).runOverAll(b, c.Nodes).refused == 0 && !b.Failed() {
	}
	began := time.Now()
	r := n.Check(keys.secret(0))
	report("A refusal past the owner's share | %s", ms(time.Since(began)))
	if share := fsm.MaxRemembered / fsm.OwnerShares; r.Status != http.StatusTooManyRequests || !strings.Contains(r.Body, fmt.Sprint(share)) || n.Metric("keytoll_remembered") != float64(share) {
		b.Errorf("with %v holds open, the answer is %s", n.Metric("keytoll_open_holds"), r)
	}
}
