package acceptance

import (
	"errors"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestAcknowledgedMeansEverywhere(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{})
	for i := range 60 {
		key := c.Nodes[i%3].CreateKey(`{"tier": "partner"}`)
		c.Each(func(n *testbed.Node) { wantCode(t, []*testbed.Node{n}, key.Secret, client.CodeValid) })
		c.Nodes[i/3%3].Must(http.StatusNoContent, http.MethodDelete, "/v1/keys/"+key.ID, "")
		c.Each(func(n *testbed.Node) { wantCode(t, []*testbed.Node{n}, key.Secret, client.CodeRevoked) })
	}
}

// neverPasses asks a node until it has a decision, which must be that the key is revoked.
func neverPasses(t *testing.T, n *testbed.Node, secret string) {
	t.Helper()
	for deadline := time.Now().Add(testbed.Patience); time.Now().Before(deadline); {
		switch r := n.Check(secret); {
		case r.Code() == client.CodeRevoked:
			return
		case r.Status != http.StatusServiceUnavailable && r.Status != 0:
			t.Errorf("%s answered %s after the revoke was acknowledged", n.Name, r)
			return
		}
	}
	t.Errorf("%s never came back", n.Name)
}

func TestARevokeHoldsOnAPausedNode(t *testing.T) {
	t.Parallel()
	for role, pick := range map[string]func(*testbed.Cluster) *testbed.Node{
		"follower": (*testbed.Cluster).Follower, "leader": (*testbed.Cluster).Leader,
	} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			c := testbed.Start(t, testbed.Options{})
			key := c.Nodes[0].CreateKey(`{}`)
			spend(t, c.Nodes, key.Secret, 30)
			paused := pick(c)
			others := c.Without(paused)

			// Two revokes race. The one that is told "already revoked" must have waited too.
			paused.Pause()
			statuses := make(chan int, 2)
			for _, n := range others {
				go func() { statuses <- n.Admin(http.MethodDelete, "/v1/keys/"+key.ID, "").Status }()
			}
			first := <-statuses

			// These wait in its socket, and are the first thing that it does on waking.
			var asking sync.WaitGroup
			for range 16 {
				asking.Go(func() { neverPasses(t, paused, key.Secret) })
			}
			wantCode(t, others, key.Secret, client.CodeRevoked)
			paused.Resume()
			asking.Wait()
			if second := <-statuses; first+second != http.StatusNoContent+http.StatusConflict {
				t.Errorf("the revokes got %d and %d", first, second)
			}
		})
	}
}

func TestARevokeHoldsOnANodeThatWasDead(t *testing.T) {
	t.Parallel()
	// With snapshots, the node starts from a state in which the key is valid.
	c := testbed.Start(t, testbed.Options{Flags: []string{"--snapshot-entries", "4"}})
	key, dead := c.Nodes[0].CreateKey(`{}`), c.Follower()
	taken := dead.Metric("keytoll_raft_snapshots_total")
	testbed.Eventually(t, func() error {
		if dead.Metric("keytoll_raft_snapshots_total") < taken+2 {
			return errors.New("no snapshot has the key yet")
		}
		return nil
	})
	dead.Kill()
	c.Leader().Must(http.StatusNoContent, http.MethodDelete, "/v1/keys/"+key.ID, "")
	later := c.Leader().CreateKey(`{}`)

	dead.Start()
	neverPasses(t, dead, key.Secret)
	wantCode(t, c.Nodes, later.Secret, client.CodeValid)
}
