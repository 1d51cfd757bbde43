//go:build release

package release

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// drain gives the gateway time to see that a node is stopping. Without it, a
// request that crosses the close of its connection gets no answer from any server.
const drain = "1s"

// gateway spreads requests over nodes. It goes on to the next node only if one
// refuses the connection or says that it is unavailable, and tries each once.
type gateway struct {
	turn  atomic.Int64
	mu    sync.Mutex
	nodes []*testbed.Node
}

func (g *gateway) add(nodes ...*testbed.Node) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.nodes = append(g.nodes, nodes...)
}

func (g *gateway) inTurn() []*testbed.Node {
	g.mu.Lock()
	defer g.mu.Unlock()
	first := int(g.turn.Add(1)) % len(g.nodes)
	return slices.Concat(g.nodes[first:], g.nodes[:first])
}

func (g *gateway) send(request func(*testbed.Node) testbed.Reply) testbed.Reply {
	var refusals []string
	for _, n := range g.inTurn() {
		r := n.Send(http.MethodGet, "/readyz", "")
		if r.Status == http.StatusOK {
			if r = request(n); !isRefusal(r) {
				return r
			}
		}
		refusals = append(refusals, fmt.Sprintf("%s: %s", n.Name, r))
	}
	return testbed.Reply{Body: "no node took it: " + strings.Join(refusals, "; ")}
}

func isRefusal(r testbed.Reply) bool {
	if r.Status == 0 {
		return strings.Contains(r.Body, syscall.ECONNREFUSED.Error())
	}
	return r.Status == http.StatusServiceUnavailable && problemIn(r).Code == client.ProblemUnavailable
}

func problemIn(r testbed.Reply) (p client.Problem) {
	_ = json.Unmarshal([]byte(r.Body), &p) // anything else has no code
	return p
}

func (g *gateway) check(secret string) testbed.Reply {
	return g.send(func(n *testbed.Node) testbed.Reply { return n.Check(secret) })
}

func (g *gateway) admin(method, path, body string) testbed.Reply {
	return g.send(func(n *testbed.Node) testbed.Reply { return n.Admin(method, path, body) })
}
