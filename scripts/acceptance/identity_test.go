package acceptance

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// wantExitSaying waits for a node to fail, with all of those words in what this run logged.
func wantExitSaying(t *testing.T, n *testbed.Node, words ...string) {
	t.Helper()
	if code := n.AwaitExit(); code != 1 {
		t.Errorf("%s exited with %d, want 1", n.Name, code)
	}
	lines := strings.Split(strings.TrimSpace(n.Log()), "\n")
	for _, word := range words {
		if !strings.Contains(lines[len(lines)-1], word) {
			t.Errorf("%s ended with %q, which lacks %q", n.Name, lines[len(lines)-1], word)
		}
	}
}

func TestCountsOutliveEveryNode(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{})
	id := clusterSeenBy(t, c.Nodes[0]).ID
	key := c.Nodes[0].CreateKey(daily(10))
	spend(t, c.Nodes, key.Secret, 4)

	for _, n := range c.Nodes {
		n.Wipe()
		c.StartAll()
		awaitRoster(t, n, "n1 n2 n3")
	}
	wantOneCluster(t, c.Nodes, id)
	if got := spend(t, c.Nodes, key.Secret, 20); got != 6 {
		t.Errorf("%d more passed, want 6", got)
	}
	wantUsage(t, c.Nodes[0], key.ID, 10, 0)
	wantEqualStates(t, c.Nodes[0])
}

func TestWipedFounderRejoins(t *testing.T) {
	t.Parallel()
	for name, alone := range map[string]bool{"with --expect 1": false, "with no --join": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := loneFounder(t)
			founder := c.Nodes[0]
			if alone {
				founder.Join, founder.Expect = nil, 0
			}
			c.Add()
			c.Add()
			c.StartAll()
			awaitRoster(t, founder, "n1 n2 n3")
			id := clusterSeenBy(t, founder).ID
			key := founder.CreateKey(daily(10))

			founder.Wipe()
			c.StartAll()
			wantOneCluster(t, c.Nodes, id)
			awaitRoster(t, founder, "n1 n2 n3")
			wantCode(t, c.Nodes, key.Secret, client.CodeValid)
		})
	}
}

func TestWipedNodeWaitsForItsCluster(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{})
	wiped := c.Nodes[0]
	id := clusterSeenBy(t, wiped).ID
	key := wiped.CreateKey(daily(10))
	c.Each((*testbed.Node).Stop)
	oldDisk := filepath.Join(c.Dir, "old-disk")
	if err := os.Rename(wiped.DataDir, oldDisk); err != nil {
		t.Fatal(err)
	}

	wiped.Start()
	awaitUnready(t, wiped, "found 1 of the 3")
	c.Nodes[1].Start()
	awaitUnready(t, wiped, "waiting for the leader")
	c.StartAll()
	wantOneCluster(t, c.Nodes, id)
	awaitRoster(t, wiped, "n1 n2 n3")

	// The disk turns up again, but its node has been replaced.
	ghost := c.Add()
	ghost.Name, ghost.DataDir = wiped.Name, oldDisk
	ghost.Start()
	awaitUnready(t, ghost, "was removed from the cluster")
	awaitRoster(t, wiped, "n1 n2 n3")
	wantCode(t, c.Nodes[:3], key.Secret, client.CodeValid)
}

func TestStrangersAreRefused(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{})
	members := c.Nodes[:3:3]
	key := members[0].CreateKey(daily(10_000_000))
	stop := keepChecking(members[:1], key.Secret)

	t.Run("a second node of one name", func(t *testing.T) {
		twin := c.Add()
		twin.Name = "n2"
		twin.Start()
		wantExitSaying(t, twin, `"n2" is already in use`, members[1].ClusterAddress)
	})

	t.Run("a wrong secret", func(t *testing.T) {
		n := c.Add()
		n.Env = append(n.Env, "KEYTOLL_CLUSTER_SECRET="+strings.Repeat("x", 32))
		n.Start()
		defer n.Stop()
		n.AwaitLog("different cluster secret")
		members[0].AwaitLog("different cluster secret")
		awaitUnready(t, n, "waiting for founders")
	})

	t.Run("another cluster's node", func(t *testing.T) {
		n := c.Add()
		seeds := n.Join
		n.Join, n.Expect = nil, 0
		n.Start()
		n.AwaitReady()
		own := n.CreateKey("{}")
		n.Join, n.Expect = seeds, len(seeds)
		n.Restart()
		defer n.Stop()
		n.AwaitLog("belongs to another cluster")
		members[0].AwaitLog("belongs to another cluster")
		wantCode(t, members, own.Secret, client.CodeNotFound)
		wantCode(t, []*testbed.Node{n}, key.Secret, client.CodeNotFound)
	})

	t.Run("another node's folder", func(t *testing.T) {
		n := c.Add()
		n.DataDir = c.Nodes[3].DataDir
		n.Start()
		wantExitSaying(t, n, `belongs to node "n2"`)
	})

	awaitRoster(t, members[0], "n1 n2 n3")
	wantAllPassed(t, stop)
}

func TestClusterSecretRotatesUnderTraffic(t *testing.T) {
	t.Parallel()
	const old, next = testbed.ClusterSecret, "the-next-cluster-secret-0123456789ab"
	c := testbed.Start(t, testbed.Options{})
	key := c.Nodes[0].CreateKey(daily(10_000_000))

	var passed int64
	for _, step := range []struct{ secret, also string }{{old, next}, {next, old}, {next, ""}} {
		for _, n := range c.Nodes {
			stop := keepChecking(c.Without(n), key.Secret)
			n.Env = append(n.Env, "KEYTOLL_CLUSTER_SECRET="+step.secret, "KEYTOLL_CLUSTER_SECRET_ALSO="+step.also)
			n.Restart()
			awaitRoster(t, n, "n1 n2 n3")
			passed += wantAllPassed(t, stop)
		}
	}
	wantUsage(t, c.Nodes[0], key.ID, passed, 0)
	for _, n := range c.Nodes {
		if strings.Contains(n.Log(), "different cluster secret") {
			t.Errorf("%s refused a peer during the rotation", n.Name)
		}
	}

	outdated := c.Add()
	outdated.Start()
	outdated.AwaitLog("different cluster secret")
	if r := outdated.Check(key.Secret); r.Status != http.StatusServiceUnavailable {
		t.Errorf("a node with the old secret answers %s", r)
	}
}
