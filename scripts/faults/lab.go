//go:build faults

package faults

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/faults/internal/history"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// shortLease fits more faults into a minute than the default would.
const shortLease = 2 * time.Second

// By default a node that is away for a second or two needs a snapshot.
var snapshotEntries = flag.Int("snapshot-entries", 128, "the most log entries between snapshots")

// lab is a cluster, and the means to break it. Only the test's goroutine uses it.
type lab struct {
	*testbed.Cluster
	t       *testing.T
	lease   time.Duration
	began   time.Time
	network *network

	down, paused map[*testbed.Node]bool
	cuts         [][]cut       // by fault
	last         *testbed.Node // the last target
	crashes      []history.Crash

	rounds          int
	timeline        []string
	injected        map[kind]int
	totals          history.Totals
	slowestRecovery time.Duration
	history         *history.History // of the last round
}

func newLab(t *testing.T, o testbed.Options, lease time.Duration) *lab {
	o.Flags = append(o.Flags, "--lease", lease.String(), "--snapshot-entries", strconv.Itoa(*snapshotEntries))
	l := &lab{
		Cluster: testbed.New(t, o), t: t, lease: lease, began: time.Now(),
		down: map[*testbed.Node]bool{}, paused: map[*testbed.Node]bool{}, injected: map[kind]int{},
	}
	l.network = newNetwork(t, l.Nodes)
	t.Cleanup(l.keepEvidence)
	l.StartAll()
	l.awaitHealth()
	return l
}

func (l *lab) now() time.Duration { return time.Since(l.began) }

func (l *lab) note(format string, args ...any) {
	l.timeline = append(l.timeline, fmt.Sprintf("%s %8.3fs ", time.Now().UTC().Format("15:04:05.000"), l.now().Seconds())+fmt.Sprintf(format, args...))
}

// play injects an episode's faults, and repairs them.
func (l *lab) play(e episode) {
	if e.calm {
		l.awaitHealth()
	}
	time.Sleep(e.lead)
	var repairs []func()
	for _, f := range e.faults {
		repairs = append(repairs, l.inject(f))
		time.Sleep(f.hold)
	}
	for _, i := range e.repairs {
		repairs[i]()
		time.Sleep(e.stagger)
	}
}

// inject returns the repair.
func (l *lab) inject(f fault) func() {
	l.checkAlive()
	nodes := l.aim(f)
	var names []string
	for _, n := range nodes {
		names = append(names, n.Name)
	}
	l.note("%s %s %v", f.kind, f.target, names)
	var repair func()
	switch f.kind {
	case kill, wipe, stop, pause:
		repair = l.breakProcesses(f.kind, nodes)
	default:
		repair = l.breakLinks(f, nodes)
	}
	return func() {
		l.note("repair %s %v", f.kind, names)
		repair()
	}
}

// aim finds a fault's nodes. With no leader, any node will do for one.
func (l *lab) aim(f fault) []*testbed.Node {
	switch f.target {
	case everyone:
		l.last = l.Nodes[f.pick%len(l.Nodes)]
		return l.Nodes
	case same:
		return []*testbed.Node{l.last}
	}
	fit := slices.DeleteFunc(slices.Clone(l.Nodes), func(n *testbed.Node) bool {
		return l.down[n] || l.paused[n] || (n.Metric("keytoll_raft_leader") == 1) != (f.target == leader)
	})
	if len(fit) == 0 {
		fit = slices.DeleteFunc(slices.Clone(l.Nodes), func(n *testbed.Node) bool { return l.down[n] })
	}
	if len(fit) == 0 {
		fit = l.Nodes
	}
	l.last = fit[f.pick%len(fit)]
	return []*testbed.Node{l.last}
}

func (l *lab) breakProcesses(k kind, nodes []*testbed.Node) func() {
	// A fault that finds nothing left to break is not counted.
	hit := slices.DeleteFunc(slices.Clone(nodes), func(n *testbed.Node) bool {
		return l.down[n] && k != wipe || l.paused[n] && k == pause
	})
	if len(hit) > 0 {
		l.injected[k]++
	}
	var wg sync.WaitGroup
	for _, n := range hit {
		l.down[n], l.paused[n] = k != pause, k == pause
		wg.Go(map[kind]func(){kill: n.Kill, wipe: n.Wipe, pause: n.Pause, stop: func() { n.Resume(); n.Stop() }}[k])
	}
	wg.Wait()
	if k == kill || k == wipe {
		for _, n := range hit {
			l.crashes = append(l.crashes, history.Crash{Node: n.Name, At: l.now()})
		}
	}
	return func() { l.revive(hit) }
}

func (l *lab) revive(nodes []*testbed.Node) {
	for _, n := range nodes {
		if l.down[n] {
			n.Start()
		}
		n.Resume()
		l.down[n], l.paused[n] = false, false
	}
	// Until it listens, a process cannot be stopped cleanly.
	for _, n := range nodes {
		testbed.Eventually(l.t, func() error {
			l.checkAlive()
			if r := n.Send(http.MethodGet, "/healthz", ""); r.Status != http.StatusOK {
				return fmt.Errorf("%s is not up: %s", n.Name, r)
			}
			return nil
		})
	}
}

func (l *lab) breakLinks(f fault, nodes []*testbed.Node) func() {
	var cuts []cut
	only := map[kind]string{noCalls: dialed, noDials: dialed, lossy: atRandom}[f.kind]
	for _, n := range nodes {
		peers := l.Without(n)
		if f.kind == sever {
			peers = peers[f.pick/len(l.Nodes)%len(peers):][:1]
		}
		for _, peer := range peers {
			if f.kind != mute && f.kind != noDials {
				cuts = append(cuts, cut{from: peer, to: n, only: only})
			}
			if f.kind != deafen && f.kind != noCalls {
				cuts = append(cuts, cut{from: n, to: peer, only: only})
			}
		}
	}
	l.injected[f.kind]++
	i := len(l.cuts)
	l.cuts = append(l.cuts, cuts)
	l.network.set(slices.Concat(l.cuts...))
	return func() {
		l.cuts[i] = nil
		l.network.set(slices.Concat(l.cuts...))
	}
}

func (l *lab) checkAlive() {
	for _, n := range l.Nodes {
		if !l.down[n] && !n.Running() {
			l.t.Fatalf("%s has exited by itself", n.Name)
		}
	}
}

// awaitHealth waits until every node sees all of them as voters that serve.
func (l *lab) awaitHealth() {
	began := time.Now()
	testbed.Eventually(l.t, func() error {
		l.checkAlive()
		for _, n := range l.Nodes {
			if err := n.Ready(); err != nil {
				return err
			}
		}
		for _, n := range l.Nodes {
			var c client.Cluster
			r := n.Admin(http.MethodGet, "/v1/cluster", "")
			unwell := func(m client.Member) bool { return !m.Serving || m.Role == "non-voter" }
			if json.Unmarshal([]byte(r.Body), &c) != nil || len(c.Members) != len(l.Nodes) || slices.ContainsFunc(c.Members, unwell) {
				return fmt.Errorf("%s sees %s", n.Name, r)
			}
		}
		return nil
	})
	l.note("healthy after %s", time.Since(began).Round(time.Millisecond))
	l.slowestRecovery = max(l.slowestRecovery, time.Since(began))
}
