//go:build faults

package faults

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keytoll/keytoll/scripts/faults/internal/lab"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// shortLease fits more faults into a minute than the default would.
const shortLease = 2 * time.Second

// By default a node that is away for a second or two needs a snapshot.
var snapshotEntries = flag.Int("snapshot-entries", 128, "the most log entries between snapshots")

var menu = []lab.Kind{
	lab.Kill, lab.Kill, lab.Kill, lab.Wipe, lab.Wipe, lab.Stop, lab.Stop, lab.Pause, lab.Pause, lab.Pause,
	lab.Isolate, lab.Isolate, lab.Sever, lab.Deafen, lab.Mute, lab.NoCalls, lab.NoDials, lab.Lossy, lab.Lossy,
}

// rig is a lab on real processes.
type rig struct {
	*lab.Lab
	cluster *testbed.Cluster
	t       *testing.T
	network *network

	process      map[*lab.Node]*testbed.Node
	down, paused map[*lab.Node]bool
	cuts         [][]cut // by fault
}

func newRig(t *testing.T, o testbed.Options, lease time.Duration) *rig {
	o.Flags = append(o.Flags, "--lease", lease.String(), "--snapshot-entries", strconv.Itoa(*snapshotEntries))
	r := &rig{
		cluster: testbed.New(t, o), t: t,
		process: map[*lab.Node]*testbed.Node{}, down: map[*lab.Node]bool{}, paused: map[*lab.Node]bool{},
	}
	r.network = newNetwork(t, r.cluster.Nodes)
	options := lab.Options{Lease: lease, VerifyEvery: time.Second / 80, WriteEvery: time.Second / 5}
	for _, p := range r.cluster.Nodes {
		n := &lab.Node{Name: p.Name, Log: p.Log, Send: sendTo(p.URL())}
		options.Nodes, r.process[n] = append(options.Nodes, n), p
	}
	r.Lab = lab.New(t, r, options)
	r.cluster.StartAll()
	r.AwaitHealth()
	return r
}

var httpClient = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: 32}}

func sendTo(url string) func(method, path, body string) (int, []byte, error) {
	return func(method, path, body string) (int, []byte, error) {
		request, err := http.NewRequest(method, url+path, strings.NewReader(body))
		if err != nil {
			return 0, nil, err
		}
		request.Header.Set("Authorization", "Bearer "+testbed.RootToken)
		response, err := httpClient.Do(request)
		if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" {
			return 0, nil, fmt.Errorf("%w: %w", lab.ErrNotSent, err)
		}
		if err != nil {
			return 0, nil, err
		}
		defer func() { _ = response.Body.Close() }()
		text, err := io.ReadAll(response.Body)
		return response.StatusCode, text, err
	}
}

func (r *rig) IsDown(n *lab.Node) bool { return r.down[n] }

func (r *rig) Leads(n *lab.Node) (leads, known bool) {
	known = !r.down[n] && !r.paused[n]
	return known && r.process[n].Metric("keytoll_raft_leader") == 1, known
}

func (r *rig) CheckAlive() {
	for n, p := range r.process {
		if !r.down[n] && !p.Running() {
			r.t.Fatalf("%s has exited by itself", n.Name)
		}
	}
}

func (r *rig) Break(f lab.Fault, nodes []*lab.Node) ([]*lab.Node, func()) {
	k := f.Kind
	hit := slices.DeleteFunc(slices.Clone(nodes), func(n *lab.Node) bool {
		return r.down[n] && k != lab.Wipe || r.paused[n] && k == lab.Pause
	})
	var wg sync.WaitGroup
	for _, n := range hit {
		p := r.process[n]
		r.down[n], r.paused[n] = k != lab.Pause, k == lab.Pause
		wg.Go(map[lab.Kind]func(){lab.Kill: p.Kill, lab.Wipe: p.Wipe, lab.Pause: p.Pause, lab.Stop: func() { p.Resume(); p.Stop() }}[k])
	}
	wg.Wait()
	return hit, func() { r.revive(hit) }
}

func (r *rig) revive(nodes []*lab.Node) {
	for _, n := range nodes {
		if r.down[n] {
			r.process[n].Start()
		}
		r.process[n].Resume()
		r.down[n], r.paused[n] = false, false
	}
	// Until it listens, a process cannot be stopped cleanly.
	for _, n := range nodes {
		testbed.Eventually(r.t, func() error {
			r.CheckAlive()
			if reply := r.process[n].Send(http.MethodGet, "/healthz", ""); reply.Status != http.StatusOK {
				return fmt.Errorf("%s is not up: %s", n.Name, reply)
			}
			return nil
		})
	}
}

func (r *rig) Spoil(f lab.Fault, links []lab.Cut) func() {
	var cuts []cut
	only := map[lab.Kind]string{lab.NoCalls: dialed, lab.NoDials: dialed, lab.Lossy: atRandom}[f.Kind]
	for _, link := range links {
		cuts = append(cuts, cut{from: r.process[link.From], to: r.process[link.To], only: only})
	}
	i := len(r.cuts)
	r.cuts = append(r.cuts, cuts)
	r.network.set(slices.Concat(r.cuts...))
	return func() {
		r.cuts[i] = nil
		r.network.set(slices.Concat(r.cuts...))
	}
}
