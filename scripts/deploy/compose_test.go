//go:build compose

package deploy

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const quota = 2000

// spend checks a secret over the nodes in turn, and returns how many passed. Every check must get a decision.
func spend(t *testing.T, nodes []*container, secret string, calls int) (passed int64) {
	t.Helper()
	for i := range calls {
		switch c := nodes[i%len(nodes)]; c.check(secret).Code() {
		case client.CodeValid:
			passed++
		case client.CodeQuotaExceeded:
		default:
			t.Fatalf("check %d on %s got no decision", i, c.service)
		}
	}
	return passed
}

// awaitWhole waits until three voters serve, and returns the cluster's id and its leader.
func (p *project) awaitWhole() (id string, leader *container) {
	p.t.Helper()
	for _, c := range p.nodes {
		c.awaitHealthy()
	}
	testbed.Eventually(p.t, func() error {
		seen := testbed.Decode[client.Cluster](p.t, p.nodes[0].admin(http.MethodGet, "/v1/cluster", ""), http.StatusOK)
		leads := slices.IndexFunc(seen.Members, func(m client.Member) bool { return m.Role == "leader" })
		if len(seen.Members) != 3 || leads < 0 || slices.ContainsFunc(seen.Members, func(m client.Member) bool { return !m.Serving || m.Role == "non-voter" }) {
			return fmt.Errorf("the members are %+v", seen.Members)
		}
		id, leader = seen.ID, p.nodes[leads]
		return nil
	})
	return id, leader
}

func TestComposeClusterKeepsItsPromises(t *testing.T) {
	p := startProject(t)
	clusterID, cutOff := p.awaitWhole()
	others := p.without(cutOff)
	create := func(body string) client.IssuedKey {
		return testbed.Decode[client.IssuedKey](t, others[0].admin(http.MethodPost, "/v1/keys", body), http.StatusCreated)
	}
	counted, revoked := create(fmt.Sprintf(`{"limits": [{"name": "credits", "limit": %d, "window": "total"}]}`, quota)), create("{}")
	id, network := cutOff.id(), p.name+"_default"
	if user := p.must("docker", "inspect", "--format", "{{.Config.User}}", id); user != "65532:65532" {
		t.Errorf("the node runs as %q", user)
	}
	if status := p.compose("exec", "-T", cutOff.service, "keytoll", "status"); !strings.Contains(status, "n3:8421") {
		t.Errorf("in a container, status printed:\n%s", status)
	}
	bound := create(`{"allowedIps": ["203.0.113.7"]}`)
	if r := cutOff.check(bound.Secret, "X-Forwarded-For: 203.0.113.7"); r.Code() != client.CodeValid {
		t.Errorf("through a trusted proxy, a key's own address got %s", r)
	}
	verifyInside := func(secret string) error {
		_, err := p.try("docker", "exec", id, "keytoll", "verify", secret)
		return err
	}
	if err := verifyInside(revoked.Secret); err != nil {
		t.Fatal(err)
	}
	passed := spend(t, p.nodes, counted.Secret, 600)

	t.Logf("cutting off the leader, %s", cutOff.service)
	p.must("docker", "network", "disconnect", network, id)
	passed += spend(t, others, counted.Secret, 400)
	if r := others[1].admin(http.MethodDelete, "/v1/keys/"+revoked.ID, ""); r.Status != http.StatusNoContent {
		t.Fatalf("revoking: %s", r)
	}
	if err := verifyInside(revoked.Secret); err == nil || !strings.Contains(err.Error(), "majority of the voters") {
		t.Errorf("after the revocation, the node that is cut off must say that it cannot decide: %v", err)
	}
	if _, err := p.try("docker", "exec", id, "keytoll", "ready"); err == nil {
		t.Error("the node that is cut off passes its health check")
	}
	p.must("docker", "network", "connect", "--alias", cutOff.service, network, id)
	p.awaitWhole()

	replaced := others[0]
	t.Logf("replacing %s and its volume", replaced.service)
	passed += spend(t, p.nodes, counted.Secret, 300)
	p.must("docker", "rm", "--force", replaced.id())
	p.must("docker", "volume", "rm", p.name+"_"+replaced.service)
	passed += spend(t, p.without(replaced), counted.Secret, 200)
	p.compose("up", "--detach", replaced.service)
	if now, _ := p.awaitWhole(); now != clusterID {
		t.Errorf("the cluster was %s, and is now %s", clusterID, now)
	}
	if passed != 1500 {
		t.Errorf("%d of the first 1500 checks passed", passed)
	}

	t.Log("recreating every container")
	p.compose("down")
	p.compose("up", "--detach")
	p.awaitWhole()
	passed += spend(t, p.nodes, counted.Secret, 600)
	for _, c := range p.nodes {
		if r := c.check(revoked.Secret); r.Code() != client.CodeRevoked {
			t.Errorf("%s answers %s for the revoked key", c.service, r)
		}
	}
	// Only the one crash may withhold anything, and it may hide what its node last spent.
	u := testbed.Decode[client.Key](t, replaced.admin(http.MethodGet, "/v1/keys/"+counted.ID, ""), http.StatusOK).Usage[0]
	if passed > quota || u.Used > passed || u.Used+u.Lost != quota || u.Lost > quota/100 {
		t.Errorf("%d passed, and the usage is %+v", passed, u)
	}
	if check := testbed.Decode[client.Check](t, replaced.admin(http.MethodPost, "/v1/cluster/check", ""), http.StatusOK); !check.Same {
		t.Errorf("the states differ: %+v", check)
	}
	t.Logf("%d of a quota of %d passed: %d used, %d lost", passed, quota, u.Used, u.Lost)
}
