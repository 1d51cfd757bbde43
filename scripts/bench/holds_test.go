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
func holding(b *testing.B, binary string, format, count int) holder {
	c := startPinned(b, testbed.Options{Binary: binary})
	c.Nodes[0].AwaitFormat(format)
	command(b, c, "units", "put", "tokens")
	command(b, c, "gates", "put", "default", "--unit", "tokens=100", "--hold", "1h")
	return holder{c, keySet{name: "held", count: count, limits: []client.Limit{{Name: "budget", Limit: 1e12, Window: "month", Unit: "tokens"}}}.create(b, c)}
}

// holder is a cluster on which wrk closes each hold that it is given.
type holder struct {
	*testbed.Cluster
	keys keySet
}

func (h holder) closed() float64 {
	return h.Nodes[0].Metric("keytoll_remembered") - h.Nodes[0].Metric("keytoll_open_holds")
}

func (h holder) run(b *testing.B, isSpread bool) (perSecond float64, p99 time.Duration) {
	nodes, before := h.Nodes, h.closed()
	if !isSpread {
		nodes = []*testbed.Node{h.Follower()}
	}
	r := load{keys: h.keys, seconds: 4, closer: testbed.RootToken}.runOverAll(b, nodes)
	if r.refused > 0 {
		b.Errorf("%d requests were refused", r.refused)
	}
	return r.perSecond * (h.closed() - before) / float64(r.answered), r.p99
}

func BenchmarkHolds(b *testing.B) {
	h, released := holding(b, "", testbed.LatestFormat, 1000), holding(b, testbed.Released(b), testbed.LastRelease.Format, 1000)
	for _, isSpread := range []bool{false, true} {
		var rates, ratios []float64
		var p99s []time.Duration
		for range *rounds {
			rate, p99 := h.run(b, isSpread)
			other, _ := released.run(b, isSpread)
			rates, ratios, p99s = append(rates, rate), append(ratios, rate/other), append(p99s, p99)
		}
		report("Holds a second, each with its close; over all three nodes: %t | %.0f, p99 %s | %.2f × the last release",
			isSpread, median(rates), ms(median(p99s)), median(ratios))
	}
	h.keys.checkUsage(b, h.Cluster, 7*int64(h.closed()))
}

// One owner takes holds until it has its whole share.
func BenchmarkOpenHolds(b *testing.B) {
	h := holding(b, "", testbed.LatestFormat, 1)
	c, keys := h.Cluster, h.keys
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
