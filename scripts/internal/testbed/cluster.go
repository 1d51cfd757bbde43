package testbed

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

// The secrets that every test cluster has.
const (
	RootToken     = "test-root-token-0123456789abcdefghij"
	ClusterSecret = "test-cluster-secret-0123456789abcdef"
	WebhookSecret = "whsec_dGVzdC13ZWJob29rLXNlY3JldC0wMTIzNDU2Nzg5"
)

// Patience bounds every wait. It is far beyond need, since tests share the machine.
const Patience = 60 * time.Second

// Options describe a cluster. The zero value is three nodes with default flags.
type Options struct {
	Nodes  int
	Flags  []string // for `keytoll serve`
	Env    []string // NAME=value
	Binary string   // default: Binary
}

// Cluster is a set of nodes that are killed when the test ends.
type Cluster struct {
	Nodes []*Node
	Ports *Ports
	Dir   string

	t       testing.TB
	options Options
	seeds   []string
}

// New lays out a cluster and starts nothing.
func New(t testing.TB, o Options) *Cluster {
	t.Helper()
	if o.Nodes == 0 {
		o.Nodes = 3
	}
	if o.Binary == "" {
		o.Binary = Binary(t)
	}
	AvoidMidnight()
	c := &Cluster{Ports: NewPorts(t), Dir: t.TempDir(), t: t, options: o}
	for range o.Nodes {
		c.seeds = append(c.seeds, c.Add().ClusterAddress)
	}
	for _, n := range c.Nodes {
		c.join(n)
	}
	return c
}

// AvoidMidnight keeps a daily quota from turning in the middle of a test.
func AvoidMidnight() {
	const day, longestTest = 24 * time.Hour, 90 * time.Second
	if left := time.Until(time.Now().Truncate(day).Add(day)); left < longestTest {
		time.Sleep(left)
	}
}

// Start runs a cluster, and returns when every node is ready.
func Start(t testing.TB, o Options) *Cluster {
	t.Helper()
	c := New(t, o)
	c.StartAll()
	return c
}

// Add lays out one more node, with the same flags as the others.
func (c *Cluster) Add() *Node {
	name := "n" + strconv.Itoa(len(c.Nodes)+1)
	n := &Node{
		Name: name, DataDir: filepath.Join(c.Dir, name), LogFile: filepath.Join(c.Dir, name+".log"),
		APIAddress: c.Ports.Address(), ClusterAddress: c.Ports.Address(),
		Binary: c.options.Binary, Flags: slices.Clone(c.options.Flags),
		Env: slices.Concat([]string{"KEYTOLL_ADMIN_TOKEN=" + RootToken, "KEYTOLL_CLUSTER_SECRET=" + ClusterSecret}, c.options.Env),
		t:   c.t,
	}
	if len(c.seeds) == c.options.Nodes {
		c.join(n)
	}
	c.t.Cleanup(n.cleanUp)
	c.Nodes = append(c.Nodes, n)
	return n
}

func (c *Cluster) join(n *Node) {
	if n.Join, n.Expect = c.seeds, len(c.seeds); len(c.Nodes) == 1 && n == c.Nodes[0] {
		// Alone and with no secret, it need not listen for an older cluster first.
		n.Join, n.Expect = nil, 0
		n.Env = append(n.Env, "KEYTOLL_CLUSTER_SECRET=")
	}
}

// StartAll starts the nodes that are not running, and waits until all are ready.
func (c *Cluster) StartAll() {
	c.t.Helper()
	for _, n := range c.Nodes {
		if !n.Running() {
			n.Start()
		}
	}
	for _, n := range c.Nodes {
		n.AwaitReady()
	}
	// Until each has applied the others' first Settles, they may disagree on a rate limit's home.
	const applied = "keytoll_raft_applied_index"
	var newest float64
	for _, n := range c.Nodes {
		newest = max(newest, n.Metric(applied))
	}
	for _, n := range c.Nodes {
		Eventually(c.t, func() error {
			if index := n.Metric(applied); index < newest {
				return fmt.Errorf("%s has applied %v of %v", n.Name, index, newest)
			}
			return nil
		})
	}
}

// Each runs f for all nodes at once.
func (c *Cluster) Each(f func(*Node)) {
	var wg sync.WaitGroup
	for _, n := range c.Nodes {
		wg.Go(func() { f(n) })
	}
	wg.Wait()
}

// Without lists the nodes but one.
func (c *Cluster) Without(left *Node) []*Node {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return n == left })
}

// URLs lists the nodes' API addresses.
func (c *Cluster) URLs() (urls []string) {
	for _, n := range c.Nodes {
		urls = append(urls, n.URL())
	}
	return urls
}

// Client returns a client with the root credential that fails over between all nodes.
func (c *Cluster) Client() *client.Client {
	api, err := client.New(c.URLs(), RootToken)
	if err != nil {
		c.t.Fatal(err)
	}
	return api
}

// ClientEnv is the environment for the client commands.
func (c *Cluster) ClientEnv() []string {
	return []string{"KEYTOLL_URL=" + strings.Join(c.URLs(), ","), "KEYTOLL_TOKEN=" + RootToken}
}

// Leader waits for a node that leads and serves.
func (c *Cluster) Leader() (leader *Node) {
	c.t.Helper()
	Eventually(c.t, func() error {
		for _, n := range c.Nodes {
			if n.Running() && !n.paused.Load() && n.Ready() == nil && n.Metric("keytoll_raft_leader") == 1 {
				leader = n
				return nil
			}
		}
		return fmt.Errorf("none of %d nodes leads", len(c.Nodes))
	})
	return leader
}

// Follower returns a running node that does not lead.
func (c *Cluster) Follower() *Node {
	c.t.Helper()
	others := c.Without(c.Leader())
	return others[slices.IndexFunc(others, (*Node).Running)]
}

// Eventually polls until check returns nil, and fails the test with its last error after Patience.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	EventuallyWithin(t, Patience, check)
}

// EventuallyWithin is Eventually with a patience of the caller's.
func EventuallyWithin(t testing.TB, patience time.Duration, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(25 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("still, after %s: %v", patience, err)
		}
	}
}
