package acceptance

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func clusterSeenBy(t *testing.T, n *testbed.Node) client.Cluster {
	t.Helper()
	return testbed.Decode[client.Cluster](t, n.Admin(http.MethodGet, "/v1/cluster", ""), http.StatusOK)
}

// awaitRoster waits until a node lists its members as in "n1 n2 (n3) n4!",
// where n3 does not vote and n4 does not serve.
func awaitRoster(t *testing.T, n *testbed.Node, want string) {
	t.Helper()
	testbed.Eventually(t, func() error {
		var seen client.Cluster
		reply := n.Admin(http.MethodGet, "/v1/cluster", "")
		if err := json.Unmarshal([]byte(reply.Body), &seen); err != nil {
			return fmt.Errorf("%s answers %s", n.Name, reply)
		}
		var names []string
		for _, m := range seen.Members {
			name := m.Name
			if m.Role == "non-voter" {
				name = "(" + name + ")"
			}
			if !m.Serving {
				name += "!"
			}
			names = append(names, name)
		}
		if got := strings.Join(names, " "); got != want {
			return fmt.Errorf("%s lists %q, want %q", n.Name, got, want)
		}
		return nil
	})
}

func rosterOf(nodes []*testbed.Node) string {
	var names []string
	for _, n := range nodes {
		names = append(names, n.Name)
	}
	return strings.Join(names, " ")
}

// wantOneCluster checks that the nodes all belong to the cluster with that id.
func wantOneCluster(t *testing.T, nodes []*testbed.Node, id string) {
	t.Helper()
	for _, n := range nodes {
		if got := clusterSeenBy(t, n).ID; got != id || id == "" {
			t.Fatalf("%s is in cluster %q, want %q", n.Name, got, id)
		}
	}
}

func wantEqualStates(t *testing.T, n *testbed.Node) {
	t.Helper()
	if check := testbed.Decode[client.Check](t, n.Admin(http.MethodPost, "/v1/cluster/check", ""), http.StatusOK); !check.Same {
		t.Errorf("the states differ: %+v", check)
	}
}

// wantAllPassed stops the traffic, and checks that there was some and that all of it passed.
func wantAllPassed(t *testing.T, stop func() *tally) int64 {
	t.Helper()
	counts := stop()
	passed := counts.admitted(t)
	if passed == 0 || counts.refused.Load() > 0 {
		t.Fatalf("%d checks passed and %d were refused", passed, counts.refused.Load())
	}
	return passed
}

// loneFounder lays out one node that founds a cluster which others can join.
func loneFounder(t *testing.T) *testbed.Cluster {
	t.Helper()
	c := testbed.New(t, testbed.Options{Nodes: 1})
	first := c.Nodes[0]
	first.Join, first.Expect = []string{first.ClusterAddress}, 1
	first.Env = append(first.Env, "KEYTOLL_CLUSTER_SECRET="+testbed.ClusterSecret)
	return c
}

func TestClusterGrowsUnderTraffic(t *testing.T) {
	t.Parallel()
	c := loneFounder(t)
	c.StartAll()
	first := c.Nodes[0]
	key := first.CreateKey(daily(10_000_000))
	stop := keepChecking(c.Nodes, key.Secret)

	c.Add()
	c.Add()
	c.StartAll()
	awaitRoster(t, first, "n1 n2 n3")

	// There is room for a vote, so only the flag keeps it from one.
	c.Add().Flags = []string{"--non-voter"}
	c.StartAll()
	c.Add()
	c.Add()
	c.StartAll()
	awaitRoster(t, first, "n1 n2 n3 (n4) n5 n6")

	sixthVoter := c.Add()
	c.StartAll()
	passed := spend(t, c.Nodes, key.Secret, 140)
	wantEqualStates(t, sixthVoter)
	passed += wantAllPassed(t, stop)
	wantUsage(t, sixthVoter, key.ID, passed, 0)
	awaitRoster(t, first, "n1 n2 n3 (n4) n5 n6 (n7)")

	c.Nodes[1].Stop()
	first.Must(http.StatusNoContent, http.MethodDelete, "/v1/cluster/members/n2", "")
	awaitRoster(t, first, "n1 n3 (n4) n5 n6 n7")
}

func TestMembersAreRemovedUnderTraffic(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Nodes: 5})
	leader := c.Leader()
	others := c.Without(leader)
	follower, dead, staying := others[0], others[1], others[2:]
	key := leader.CreateKey(daily(10_000_000))
	stop := keepChecking(staying, key.Secret)

	for _, gone := range []*testbed.Node{follower, leader} {
		out := testbed.Run(t, []string{"KEYTOLL_URL=" + staying[0].URL(), "KEYTOLL_TOKEN=" + testbed.RootToken}, "members", "remove", gone.Name)
		if out.Code != 0 {
			t.Fatalf("removing %s: %+v", gone.Name, out)
		}
		if r := gone.Check(key.Secret); r.Status != http.StatusServiceUnavailable {
			t.Errorf("%s answers %s after its removal", gone.Name, r)
		}
		gone.AwaitLog("was removed from the cluster")
	}
	awaitRoster(t, staying[0], rosterOf(others[1:]))

	// Its old data does not get it back in.
	follower.Stop()
	follower.Start()
	awaitUnready(t, follower, "was removed from the cluster")

	dead.Kill()
	refusal := staying[0].Must(http.StatusConflict, http.MethodDelete, "/v1/cluster/members/"+staying[1].Name, "")
	if !strings.Contains(refusal.Body, "quorum") {
		t.Errorf("the refusal gives no reason: %s", refusal)
	}
	staying[0].Must(http.StatusNotFound, http.MethodDelete, "/v1/cluster/members/nobody", "")
	staying[0].Must(http.StatusNoContent, http.MethodDelete, "/v1/cluster/members/"+dead.Name, "")
	awaitRoster(t, staying[1], rosterOf(staying))
	// The three that went were never asked, so each held only a quiet key's 16 units.
	if passed, u := wantAllPassed(t, stop), staying[1].Key(key.ID).Usage[0]; u.Used != passed || u.Lost > 3*16 {
		t.Errorf("%d passed, and the usage is %+v", passed, u)
	}

	// A node may be asked to remove itself, but never the last voter.
	staying[1].Must(http.StatusNoContent, http.MethodDelete, "/v1/cluster/members/"+staying[1].Name, "")
	awaitRoster(t, staying[0], staying[0].Name)
	staying[0].Must(http.StatusConflict, http.MethodDelete, "/v1/cluster/members/"+staying[0].Name, "")

	follower.Wipe()
	follower.Start()
	follower.AwaitReady()
	wantCode(t, []*testbed.Node{staying[0], follower}, key.Secret, client.CodeValid)
}

// awaitUnready waits until /readyz fails for that reason.
func awaitUnready(t *testing.T, n *testbed.Node, reason string) {
	t.Helper()
	testbed.Eventually(t, func() error {
		if r := n.Send(http.MethodGet, "/readyz", ""); r.Status != http.StatusServiceUnavailable || !strings.Contains(r.Body, reason) {
			return fmt.Errorf("%s answers %s, want 503 with %q", n.Name, r, reason)
		}
		return nil
	})
}

func TestClusterFormsInAnyOrder(t *testing.T) {
	t.Parallel()
	for _, order := range [][]int{{0, 1, 2}, {2, 1, 0}, {1, 2, 0}} {
		t.Run(fmt.Sprint(order), func(t *testing.T) {
			c := testbed.New(t, testbed.Options{})
			for started, i := range order[:2] {
				c.Nodes[i].Start()
				awaitUnready(t, c.Nodes[i], fmt.Sprintf("found %d of the 3", started+1))
			}
			c.StartAll()
			awaitRoster(t, c.Nodes[0], "n1 n2 n3")
			wantOneCluster(t, c.Nodes, clusterSeenBy(t, c.Nodes[0]).ID)
		})
	}

	t.Run("more nodes than expected", func(t *testing.T) {
		c := testbed.New(t, testbed.Options{Nodes: 5})
		for _, n := range c.Nodes {
			n.Expect = 2
		}
		c.StartAll()
		wantOneCluster(t, c.Nodes, clusterSeenBy(t, c.Nodes[0]).ID)
		awaitRoster(t, c.Nodes[0], "n1 n2 n3 n4 n5")
	})

	// One DNS name with all their addresses has the same effect.
	t.Run("each is its own first seed", func(t *testing.T) {
		c := testbed.New(t, testbed.Options{})
		for i, n := range c.Nodes {
			n.Join, n.Expect = slices.Concat(n.Join[i:], n.Join[:i]), 1
		}
		c.StartAll()
		wantOneCluster(t, c.Nodes, clusterSeenBy(t, c.Nodes[0]).ID)
	})
}

func TestNodeComesBackOnANewPort(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{})
	moving := c.Leader()
	key := moving.CreateKey(daily(10_000_000))
	passed := spend(t, c.Nodes, key.Secret, 90)
	stop := keepChecking(c.Without(moving), key.Secret)

	moving.Stop()
	moving.ClusterAddress = c.Ports.Address()
	c.StartAll()
	passed += spend(t, c.Nodes, key.Secret, 90) + wantAllPassed(t, stop)
	wantUsage(t, moving, key.ID, passed, 0)
	wantAddresses(t, c, func(n *testbed.Node) string { return n.ClusterAddress })
}

func wantAddresses(t *testing.T, c *testbed.Cluster, want func(*testbed.Node) string) {
	t.Helper()
	for _, asked := range c.Nodes {
		awaitRoster(t, asked, rosterOf(c.Nodes))
		for i, m := range clusterSeenBy(t, asked).Members {
			if m.Address != want(c.Nodes[i]) {
				t.Errorf("%s has %s at %s, want %s", asked.Name, m.Name, m.Address, want(c.Nodes[i]))
			}
		}
	}
}

func TestAllNodesMoveAtOnce(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{})
	id := clusterSeenBy(t, c.Nodes[0]).ID
	key := c.Nodes[0].CreateKey(daily(100_000))
	passed := spend(t, c.Nodes, key.Secret, 90)

	moveTo := func(addresses ...string) {
		c.Each((*testbed.Node).Stop)
		for i, n := range c.Nodes {
			n.ClusterAddress, n.Join = addresses[i], addresses
		}
		c.StartAll()
		wantOneCluster(t, c.Nodes, id)
		wantAddresses(t, c, func(n *testbed.Node) string { return n.ClusterAddress })
		wantUsage(t, c.Nodes[0], key.ID, passed, 0)
	}
	first, second, third := c.Ports.Address(), c.Ports.Address(), c.Ports.Address()
	moveTo(first, second, third)
	moveTo(second, third, first) // each now answers where another was
}

func TestNodesAdvertiseDNSNames(t *testing.T) {
	t.Parallel()
	c := testbed.New(t, testbed.Options{})
	named := func(n *testbed.Node) string {
		_, port, _ := net.SplitHostPort(n.ClusterAddress)
		return "localhost:" + port
	}
	for _, n := range c.Nodes {
		n.Flags, n.Join = []string{"--advertise", named(n)}, []string{named(c.Nodes[0])}
	}
	c.StartAll()
	wantAddresses(t, c, named)
	wantCode(t, c.Nodes, c.Nodes[2].CreateKey(daily(10)).Secret, client.CodeValid)
}
