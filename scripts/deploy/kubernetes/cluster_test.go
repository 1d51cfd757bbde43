package kubernetes

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	// endpointLag is how long requests go on reaching a pod after its SIGTERM.
	endpointLag = 3 * time.Second
	patience    = time.Minute

	rootToken = "test-admin-token-0123456789abcdef0123"
)

// secrets is the Secret that the docs have the operator create.
var secrets = map[string]string{"keytoll/admin-token": rootToken, "keytoll/cluster-secret": "test-cluster-secret-0123456789abcdef"}

// cluster stands in for the StatefulSet's controller and for DNS.
type cluster struct {
	*manifests
	t              *testing.T
	image, network string
	hostsFile      string
	lastIP         netip.Addr
	logs           strings.Builder

	mu   sync.Mutex // the Service reads pods, which only the test changes
	pods []*pod
}

// startCluster starts the pods. No name resolves until publish.
func startCluster(t *testing.T, image string, edits ...edit) *cluster {
	t.Helper()
	c := &cluster{manifests: load(t, edits...), t: t, image: image, network: uniqueName(), hostsFile: filepath.Join(t.TempDir(), "hosts")}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(c.logs.String())
		}
	})
	c.lastIP = newNetwork(t, c.network).Addr().Next() // the gateway's
	c.publish()
	must(t, os.Chmod(c.hostsFile, 0o644)) // whatever the umask
	c.pods = make([]*pod, c.replicas())
	for i := range c.pods {
		c.startPod(i, c.newIP(), c.newVolume())
	}
	return c
}

// newIP returns an address that no pod has had.
func (c *cluster) newIP() netip.Addr {
	c.lastIP = c.lastIP.Next()
	return c.lastIP
}

func (c *cluster) newVolume() string {
	return newVolume(c.t, c.image, *c.pod().SecurityContext.FSGroup)
}

func (c *cluster) apiPort() int { return c.port(c.clients.Spec.Ports[0].TargetPort) }

func (c *cluster) startPod(i int, ip netip.Addr, volume string) {
	c.t.Helper()
	p := &pod{c: c, name: fmt.Sprintf("%s-%d", c.set.Name, i), ip: ip, volume: volume}
	p.start()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pods[i] = p
}

// publish brings the headless Service's name up to date. Until the next call it
// gives these addresses, as a cache would.
func (c *cluster) publish() {
	hosts := "127.0.0.1 localhost\n"
	for _, p := range c.pods {
		if p.ready.Load() || c.peers.Spec.PublishNotReadyAddresses {
			hosts += fmt.Sprintf("%s %s\n", p.ip, c.peers.Name)
		}
	}
	must(c.t, os.WriteFile(c.hostsFile, []byte(hosts), 0o644))
}

// stop deletes pods, all at once.
func (c *cluster) stop(pods ...*pod) {
	c.t.Helper()
	for _, p := range pods {
		p.terminate()
	}
	for _, p := range pods {
		p.awaitExit()
	}
}

// roll replaces the pods from the last to the first, and waits for nothing but
// each one's readiness probe.
func (c *cluster) roll() {
	c.t.Helper()
	for i := len(c.pods) - 1; i >= 0; i-- {
		c.stop(c.pods[i])
		c.startPod(i, c.newIP(), c.pods[i].volume)
		c.awaitReady(c.pods[i])
	}
}

func (c *cluster) awaitReady(pods ...*pod) {
	c.t.Helper()
	eventually(c.t, func() error {
		for _, p := range pods {
			if !p.ready.Load() {
				return fmt.Errorf("%s is not ready: %w", p.name, p.probe(c.container().ReadinessProbe))
			}
		}
		return nil
	})
}

// awaitWhole waits until each pod is a serving voter at its present address, and returns the cluster's id.
func (c *cluster) awaitWhole() string {
	c.t.Helper()
	c.awaitReady(c.pods...)
	var seen struct {
		ID      string
		Members []struct {
			Name, Role, Address string
			Serving             bool
		}
	}
	eventually(c.t, func() error {
		c.admin(http.MethodGet, "/v1/cluster", "", &seen)
		whole := 0
		for _, m := range seen.Members {
			for _, p := range c.pods {
				if m.Name == p.name && m.Serving && m.Role != "non-voter" && strings.HasPrefix(m.Address, "["+p.ip.String()+"]:") {
					whole++
				}
			}
		}
		if whole != len(c.pods) || whole != len(seen.Members) {
			return fmt.Errorf("the members are %+v", seen.Members)
		}
		return nil
	})
	return seen.ID
}

// admin calls the Service with the root credential.
func (c *cluster) admin(method, path, body string, answer any) {
	c.t.Helper()
	text, err := send(c.serviceClient(false), method, serviceURL+path, rootToken, body)
	must(c.t, err)
	must(c.t, json.Unmarshal(text, answer))
}

func eventually(t *testing.T, check func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("still, after %s: %v", patience, err)
		}
		time.Sleep(50 * time.Millisecond)
	}
}
