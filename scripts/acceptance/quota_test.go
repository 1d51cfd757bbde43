package acceptance

import (
	"fmt"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestQuotasAreExact(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{})

	for _, limit := range []int{1, 2, 100, 200, 5000} {
		t.Run(fmt.Sprintf("limit %d over all nodes", limit), func(t *testing.T) {
			key := c.Nodes[0].CreateKey(daily(limit))
			if got := spend(t, c.Nodes, key.Secret, limit+200); got != int64(limit) {
				t.Errorf("%d passed", got)
			}
			for _, n := range c.Nodes {
				wantUsage(t, n, key.ID, int64(limit), 0)
			}
		})
		// With no call to spare, one refusal while others hold allowance shows.
		t.Run(fmt.Sprintf("limit %d moving to one node", limit), func(t *testing.T) {
			key := c.Nodes[1].CreateKey(daily(limit))
			got := spend(t, c.Nodes, key.Secret, limit/2)
			got += spend(t, c.Nodes[2:], key.Secret, limit-limit/2)
			if got != int64(limit) {
				t.Errorf("%d of the first %d passed", got, limit)
			}
			wantCode(t, c.Nodes, key.Secret, client.CodeQuotaExceeded)
			wantUsage(t, c.Nodes[0], key.ID, int64(limit), 0)
		})
	}

	t.Run("400 calls at once", func(t *testing.T) {
		key := c.Nodes[0].CreateKey(daily(40))
		if got := spread(c.Nodes, 400, 400, func(n *testbed.Node) testbed.Reply { return n.Check(key.Secret) }).admitted(t); got != 40 {
			t.Errorf("%d passed", got)
		}
		wantUsage(t, c.Nodes[1], key.ID, 40, 0)
	})

	t.Run("remaining counts down over the nodes", func(t *testing.T) {
		key := c.Nodes[0].CreateKey(daily(100))
		for i := range 100 {
			if d := c.Nodes[i%3].Verify(client.VerifyRequest{Key: key.Secret}); !d.Valid || d.Limits[0].Remaining != int64(99-i) {
				t.Fatalf("call %d: %+v", i, d)
			}
		}
	})

	t.Run("remaining counts down on one node's allowance", func(t *testing.T) {
		key := c.Nodes[0].CreateKey(daily(100_000))
		for i := range 500 {
			if d := c.Nodes[1].Verify(client.VerifyRequest{Key: key.Secret}); !d.Valid || d.Limits[0].Remaining != int64(99_999-i) {
				t.Fatalf("call %d: %+v", i, d)
			}
		}
	})

	t.Run("usage is exact while allowances are out", func(t *testing.T) {
		key := c.Nodes[0].CreateKey(daily(100_000))
		for round := range int64(3) {
			spend(t, c.Nodes, key.Secret, 111)
			wantUsage(t, c.Nodes[round], key.ID, 111*(round+1), 0)
		}
	})

	t.Run("spent and unknown keys cost no log entry each", func(t *testing.T) {
		key := c.Nodes[0].CreateKey(daily(1))
		n := c.Follower()
		wantCode(t, []*testbed.Node{n}, key.Secret, client.CodeValid)
		waits := n.Metric("keytoll_allowance_waits_total")
		for range 200 {
			wantCode(t, []*testbed.Node{n}, key.Secret, client.CodeQuotaExceeded)
			wantCode(t, []*testbed.Node{n}, "kt_unknown", client.CodeNotFound)
		}
		if more := n.Metric("keytoll_allowance_waits_total") - waits; more != 0 {
			t.Errorf("%v of them waited for the ledger", more)
		}
	})
}
