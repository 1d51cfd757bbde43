package kubernetes

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestPodsInContainers(t *testing.T) {
	image := buildImage(t)
	for name, test := range map[string]func(*testing.T, string){
		"late names and a rolling update": testRollingUpdate,
		"all pods move at once":           testAllMove,
		"a pod loses its volume":          testLostVolume,
		"a missing drain shows":           testMissingDrain,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, image)
		})
	}
}

func testRollingUpdate(t *testing.T, image string) {
	c := startCluster(t, image)
	for _, p := range c.pods {
		eventually(t, func() error { return p.probe(c.container().StartupProbe) })
	}
	time.Sleep(3 * time.Second) // longer than a lone node listens before it founds a cluster
	for _, p := range c.pods {
		must(t, p.probe(c.container().LivenessProbe))
		if err := p.probe(c.container().ReadinessProbe); err == nil || !strings.Contains(err.Error(), "waiting for founders") {
			t.Fatalf("%s must wait while no name resolves: %v", p.name, err)
		}
	}
	c.publish()
	id := c.awaitWhole()

	// The name keeps its first addresses, so the last pod to return finds nobody there.
	k := c.newKey()
	c.withSpentRates(func() { c.underLoad(k, c.roll) })
	c.wantExactUsage(k, 1000)
	c.wantSame(id)
}

func testAllMove(t *testing.T, image string) {
	c := startCluster(t, image)
	c.publish()
	id, k := c.awaitWhole(), c.newKey()
	c.spend(k, 200)

	c.stop(c.pods...)
	// Addresses are used again, so the first pod gets that of the second.
	second := c.pods[1].ip
	c.startPod(0, second, c.pods[0].volume)
	for i := 1; i < len(c.pods); i++ {
		c.startPod(i, c.newIP(), c.pods[i].volume)
	}
	c.publish()
	c.wantSame(id)
	c.spend(k, 200)
	c.wantExactUsage(k, 400)
}

func testLostVolume(t *testing.T, image string) {
	c := startCluster(t, image)
	c.publish()
	id, k := c.awaitWhole(), c.newKey()
	c.underLoad(k, func() {
		c.stop(c.pods[0])
		c.startPod(0, c.newIP(), c.newVolume())
		c.awaitWhole()
	})
	c.wantExactUsage(k, 200)
	c.wantSame(id)
}

// testMissingDrain shows that the load would notice a bad stop.
func testMissingDrain(t *testing.T, image string) {
	c := startCluster(t, image, noDrain)
	c.publish()
	c.awaitWhole()
	k := c.newKey()
	c.underLoad(k, func() {
		c.stop(c.pods[0])
		time.Sleep(endpointLag)
	})
	if len(k.failures) == 0 || k.passed == 0 {
		t.Error("only the checks that went to the stopped pod must fail")
	}
	t.Logf("%d checks failed, and %d passed", len(k.failures), k.passed)
}

func (c *cluster) spend(k *key, checks int) {
	for range checks {
		k.check(c.serviceClient(false))
	}
}

// wantSame fails the test unless the pods are still that cluster, with equal states.
func (c *cluster) wantSame(id string) {
	c.t.Helper()
	if now := c.awaitWhole(); now != id {
		c.t.Errorf("the cluster was %s, and is now %s", id, now)
	}
	var check struct {
		Same    bool
		Members []map[string]string
	}
	if c.admin(http.MethodPost, "/v1/cluster/check", "", &check); !check.Same {
		c.t.Errorf("the states differ: %v", check.Members)
	}
}
