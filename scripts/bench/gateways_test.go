package bench

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// onCores moves this process, for a benchmark in which it is the client.
func onCores(b *testing.B, list string) {
	if output, err := exec.Command("taskset", "-a", "-p", "-c", list, strconv.Itoa(os.Getpid())).CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, output)
	}
}

func startPinnedWithGRPC(b *testing.B) (c *testbed.Cluster, addresses map[*testbed.Node]string) {
	c, addresses = testbed.New(b, testbed.Options{}), map[*testbed.Node]string{}
	for _, n := range c.Nodes {
		addresses[n] = c.Ports.Address()
		n.Wrapper, n.Flags = onServerCore, []string{"--grpc-listen", addresses[n]}
	}
	c.StartAll()
	return c, addresses
}

// The client is Envoy's generated one, with 64 calls at a time on one connection.
func BenchmarkEnvoyCheck(b *testing.B) {
	c, addresses := startPinnedWithGRPC(b)
	keys, n := keySet{name: "envoy", count: 1000, tier: "partner"}.create(b, c), c.Follower()
	conn, err := grpc.NewClient(addresses[n], grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		b.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	onCores(b, "1")
	defer onCores(b, "0,1")

	passed := int64(len(checkOverGRPC(b, conn, keys, time.Second)))
	var rates, shares []float64
	var p99s []time.Duration
	for range *rounds {
		const span = 3 * time.Second
		var took []time.Duration
		shares = append(shares, busiest(b, c.Nodes, func() { took = checkOverGRPC(b, conn, keys, span) }))
		rates, p99s, passed = append(rates, float64(len(took))/span.Seconds()), append(p99s, quantile(took, 0.99)), passed+int64(len(took))
	}
	keys.checkUsage(b, c, passed)
	report("Envoy's gRPC check | %.0f requests/s, p99 %s, with the node at %.0f%% of its core", median(rates), ms(median(p99s)), median(shares))
}

func checkOverGRPC(b *testing.B, conn *grpc.ClientConn, keys keySet, span time.Duration) (took []time.Duration) {
	requests := make([]*authv3.CheckRequest, keys.count)
	for i := range requests {
		requests[i] = &authv3.CheckRequest{Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{
			Http: &authv3.AttributeContext_HttpRequest{Path: "/", Headers: map[string]string{"authorization": "Bearer " + keys.secret(i)}},
		}}}
	}
	var mu sync.Mutex
	var callers sync.WaitGroup
	envoy, ends := authv3.NewAuthorizationClient(conn), time.Now().Add(span)
	for caller := range connections {
		callers.Go(func() {
			for i, began := caller, time.Now(); began.Before(ends); i, began = i+connections, time.Now() {
				if r, err := envoy.Check(b.Context(), requests[i%len(requests)]); err != nil || r.GetOkResponse() == nil {
					b.Error(r, err)
					return
				}
				mu.Lock()
				took = append(took, time.Since(began))
				mu.Unlock()
			}
		})
	}
	callers.Wait()
	return took
}

// startNginx runs the shipped file on the servers' core. Its backend is nginx itself.
func startNginx(b *testing.B, checks [3]string) string {
	shipped, err := os.ReadFile(filepath.Join(testbed.Root(b), "scripts/gateways/nginx.conf"))
	if err != nil {
		b.Fatal(err)
	}
	ports, dir := testbed.NewPorts(b), b.TempDir()
	front, backend := ports.Address(), ports.Address()
	site := strings.NewReplacer("127.0.0.1:8420", checks[0], "127.0.0.1:8430", checks[1], "127.0.0.1:8440", checks[2],
		"127.0.0.1:3000", "unix:"+filepath.Join(dir, "backend"), "listen 8080", "listen "+front).Replace(string(shipped))
	config := fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; error_log stderr; events { worker_connections 1024; }
		http {
			access_log off; keepalive_requests 10000000;
			client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
			server { listen %s; listen unix:%s; return 200; }
			%s
		}`, backend, filepath.Join(dir, "backend"), site)
	if err := os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600); err != nil {
		b.Fatal(err)
	}
	background(b, "nginx", "-p", dir, "-e", "stderr", "-c", "nginx.conf")
	testbed.Eventually(b, func() error {
		if r := testbed.Send(http.MethodGet, "http://"+backend, ""); r.Status != http.StatusOK {
			return fmt.Errorf("nginx answers %s", r)
		}
		return nil
	})
	return "http://" + front
}

func BenchmarkNginx(b *testing.B) {
	c := startPinned(b, testbed.Options{})
	keys := keySet{name: "nginx", count: 1000, tier: "partner"}.create(b, c)
	floor := startFloor(b)
	floor = strings.TrimPrefix(floor, "http://")
	checked := startNginx(b, [3]string{c.Nodes[0].APIAddress, c.Nodes[1].APIAddress, c.Nodes[2].APIAddress})
	unchecked := startNginx(b, [3]string{floor, floor, floor})

	l := load{keys: keys}
	passed := l.run(b, checked).passed()
	var rates, ratios []float64
	var p99s, floorP99s []time.Duration
	for range *rounds {
		r, f := l.run(b, checked), l.run(b, unchecked)
		if passed += r.passed(); r.refused+f.refused > 0 {
			b.Errorf("%d and %d requests were refused", r.refused, f.refused)
		}
		rates, ratios, p99s, floorP99s = append(rates, r.perSecond), append(ratios, r.perSecond/f.perSecond), append(p99s, r.p99), append(floorP99s, f.p99)
	}
	keys.checkUsage(b, c, passed)
	report("Through nginx | %.0f requests/s, %.2f of nginx asking the floor | p99 %s, beside %s", median(rates), median(ratios), ms(median(p99s)), ms(median(floorP99s)))
}
