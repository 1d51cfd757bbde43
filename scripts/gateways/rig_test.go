//go:build gateways

// Package gateways runs the configurations beside it in real gateways.
package gateways

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// gateway is a way in from a client to the backend.
type gateway struct{ name, url string }

func (g gateway) get(headers ...string) testbed.Reply {
	return testbed.Send(http.MethodGet, g.url+"/things.html?page=2", "", headers...)
}

// rig is three nodes and a backend, behind each of the gateways.
type rig struct {
	*testbed.Cluster
	gateways []gateway
	balancer string // HAProxy's URL
	reached  atomic.Int64
}

// seen is the backend's answer: the request that it got.
type seen struct {
	Method, URI, Body string
	Header            http.Header
}

func (r *rig) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	r.reached.Add(1)
	body, _ := io.ReadAll(request.Body)
	switch request.URL.Path {
	case "/forbidden":
		w.WriteHeader(http.StatusForbidden)
	case "/crash":
		panic(http.ErrAbortHandler)
	}
	_ = json.NewEncoder(w).Encode(seen{request.Method, request.RequestURI, string(body), request.Header})
}

func startRig(t *testing.T, flags ...string) *rig { return startRigChecking(t, "/readyz", flags...) }

// startRigChecking sets the path of the gateways' health checks.
func startRigChecking(t *testing.T, health string, flags ...string) *rig {
	r := &rig{Cluster: testbed.Start(t, testbed.Options{Flags: append(flags, "--trusted-proxies", "127.0.0.1")})}
	backend := httptest.NewServer(r)
	t.Cleanup(backend.Close)

	addresses := func(listen string, nodes ...string) map[string]string {
		return map[string]string{
			"127.0.0.1:8420": nodes[0], "127.0.0.1:8430": nodes[1], "127.0.0.1:8440": nodes[2],
			"127.0.0.1:3000": backend.Listener.Addr().String(), "127.0.0.1:8400": listen,
			"listen 8080": "listen " + listen, ":8080": "http://" + listen,
			"httpchk GET /readyz": "httpchk GET " + health, "health_uri /readyz": "health_uri " + health,
		}
	}
	nodes := []string{r.Nodes[0].APIAddress, r.Nodes[1].APIAddress, r.Nodes[2].APIAddress}
	balancer := r.Ports.Address()
	r.balancer = "http://" + balancer
	startHAProxy(t, addresses(balancer, nodes...))
	awaitRefusal(t, r.balancer+"/v1/forward-auth/default")

	add := func(name string, start func(*testing.T, map[string]string), nodes ...string) {
		listen := r.Ports.Address()
		start(t, addresses(listen, nodes...))
		r.gateways = append(r.gateways, gateway{name, "http://" + listen})
		awaitRefusal(t, "http://"+listen)
	}
	add("nginx", startNginx, nodes...)
	add("caddy", startCaddy, nodes...)
	add("nginx and haproxy", startNginx, balancer, balancer, balancer)
	return r
}

func awaitRefusal(t *testing.T, url string) {
	t.Helper()
	testbed.Eventually(t, func() error { return wantStatus(testbed.Send(http.MethodGet, url, ""), http.StatusUnauthorized) })
}

func wantStatus(r testbed.Reply, status int) error {
	if r.Status != status {
		return fmt.Errorf("got %.300s, want status %d", r, status)
	}
	return nil
}

// each runs a subtest for each gateway.
func (r *rig) each(t *testing.T, name string, test func(*testing.T, gateway)) {
	for _, g := range r.gateways {
		t.Run(name+"/"+g.name, func(t *testing.T) { test(t, g) })
	}
}

var address = regexp.MustCompile(`listen \d+|[\d.]*:\d{4}\b|(httpchk GET|health_uri) /readyz`)

// install copies a shipped file into a new folder, changing its addresses and health check and nothing else.
func install(t *testing.T, name string, addresses map[string]string) (dir string) {
	shipped, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	dir = t.TempDir()
	write(t, dir, name, address.ReplaceAllStringFunc(string(shipped), func(old string) string {
		if addresses[old] == "" {
			t.Fatalf("%s has the address %s, which is not one of the test's own", name, old)
		}
		return addresses[old]
	}))
	return dir
}

func write(t *testing.T, dir, name, text string) {
	if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func startNginx(t *testing.T, addresses map[string]string) {
	dir := install(t, "nginx.conf", addresses)
	write(t, dir, "main.conf", `daemon off; master_process off; pid nginx.pid; error_log stderr warn; events {}
		http {
			access_log off; types { text/html html; }
			client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
			include nginx.conf;
		}`)
	run(t, dir, "nginx", "-p", dir, "-e", "stderr", "-c", "main.conf")
}

func startCaddy(t *testing.T, addresses map[string]string) {
	dir := install(t, "Caddyfile", addresses)
	write(t, dir, "main", "{\n\tadmin off\n\tdefault_bind 127.0.0.1\n}\n\nimport Caddyfile\n")
	run(t, dir, "caddy", "run", "--adapter", "caddyfile", "--config", "main")
}

func startHAProxy(t *testing.T, addresses map[string]string) {
	run(t, install(t, "haproxy.cfg", addresses), "haproxy", "-db", "-f", "haproxy.cfg")
}

// run keeps a program running in a folder until the test ends.
func run(t *testing.T, dir, program string, args ...string) {
	var log strings.Builder
	command := exec.Command(program, args...)
	command.Dir, command.Stdout, command.Stderr = dir, &log, &log
	command.Env = append(os.Environ(), "XDG_CONFIG_HOME="+dir, "XDG_DATA_HOME="+dir)
	if err := command.Start(); err != nil {
		t.Fatalf("%v; on Debian, apt-get install nginx caddy haproxy", err)
	}
	t.Cleanup(func() {
		const mostShown = 2 << 10
		_ = command.Process.Signal(syscall.SIGKILL)
		_ = command.Wait()
		if text := log.String(); t.Failed() {
			t.Logf("the end of %s's log:\n%s", program, text[max(len(text)-mostShown, 0):])
		}
	})
}

// statusFrom sends a request from another loopback address.
func statusFrom(t *testing.T, ip, url, secret string) int {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(ip)}}
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	request.Header.Set("X-API-Key", secret)
	response, err := (&http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	_ = response.Body.Close()
	return response.StatusCode
}
