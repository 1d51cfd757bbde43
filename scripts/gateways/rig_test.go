//go:build gateways

// Package gateways runs the configurations beside it in real gateways.
package gateways

import (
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
	"syscall"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const (
	nginxFile, caddyFile = "nginx.conf", "Caddyfile"
	sessionSecret        = "test-session-secret-0123456789abcdef"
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
	backend
	backendAddress, healthPath string
}

func startRig(t *testing.T, flags ...string) *rig { return startRigChecking(t, "/readyz", flags...) }

// startRigChecking sets the path of the gateways' health checks.
func startRigChecking(t *testing.T, health string, flags ...string) *rig {
	r := &rig{healthPath: health, Cluster: testbed.Start(t, testbed.Options{
		Flags: append(flags, "--trusted-proxies", "127.0.0.1"), Env: []string{"KEYTOLL_SESSION_SECRET=" + sessionSecret},
	})}
	server := httptest.NewServer(&r.backend)
	t.Cleanup(server.Close)
	r.backendAddress = server.Listener.Addr().String()

	balancer := r.Ports.Address()
	r.balancer = "http://" + balancer
	run(t, install(t, "haproxy.cfg", r.addresses(balancer, r.nodes())), "haproxy", "-db", "-f", "haproxy.cfg")
	awaitRefusal(t, r.balancer+"/v1/forward-auth/default")

	r.gateways = []gateway{
		r.start(t, "nginx", nginxFile, r.nodes()),
		r.start(t, "caddy", caddyFile, r.nodes()),
		r.start(t, "nginx and haproxy", nginxFile, [3]string{balancer, balancer, balancer}),
	}
	return r
}

func (r *rig) nodes() [3]string {
	return [3]string{r.Nodes[0].APIAddress, r.Nodes[1].APIAddress, r.Nodes[2].APIAddress}
}

// addresses says what takes the place of each address in a shipped file.
func (r *rig) addresses(listen string, nodes [3]string) map[string]string {
	return map[string]string{
		"127.0.0.1:8420": nodes[0], "127.0.0.1:8430": nodes[1], "127.0.0.1:8440": nodes[2],
		"127.0.0.1:3000": r.backendAddress, "127.0.0.1:8400": listen,
		"listen 8080": "listen " + listen, ":8080": "http://" + listen,
		"httpchk GET /readyz": "httpchk GET " + r.healthPath, "health_uri /readyz": "health_uri " + r.healthPath,
	}
}

// start runs nginx or Caddy with its shipped file, after any edits.
func (r *rig) start(t *testing.T, name, file string, nodes [3]string, edits ...edit) gateway {
	listen := r.Ports.Address()
	dir := install(t, file, r.addresses(listen, nodes), edits...)
	if file == nginxFile {
		startNginx(t, dir)
	} else {
		startCaddy(t, dir)
	}
	awaitRefusal(t, "http://"+listen)
	return gateway{name, "http://" + listen}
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

// edit is a change to a shipped file: a user's addition, or a planted fault.
type edit struct{ old, replacement string }

// shipped reads a file beside the tests.
func shipped(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func (e edit) apply(t *testing.T, text string) string {
	t.Helper()
	if !strings.Contains(text, e.old) {
		t.Fatalf("the file has no %q", e.old)
	}
	return strings.ReplaceAll(text, e.old, e.replacement)
}

// install copies a shipped file into a new folder. Without edits, only its addresses and health check change.
func install(t *testing.T, name string, addresses map[string]string, edits ...edit) (dir string) {
	text := address.ReplaceAllStringFunc(shipped(t, name), func(old string) string {
		if addresses[old] == "" {
			t.Fatalf("%s has the address %s, which is not one of the test's own", name, old)
		}
		return addresses[old]
	})
	for _, e := range edits {
		text = e.apply(t, text)
	}
	dir = t.TempDir()
	write(t, dir, name, text)
	return dir
}

func write(t *testing.T, dir, name, text string) {
	if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// startNginx is lenient about header names, as a user's http block may be.
func startNginx(t *testing.T, dir string) {
	write(t, dir, "main.conf", `daemon off; master_process off; pid nginx.pid; error_log stderr warn; events {}
		http {
			access_log off; types { text/html html; } underscores_in_headers on; ignore_invalid_headers off;
			client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
			include nginx.conf;
		}`)
	run(t, dir, "nginx", "-p", dir, "-e", "stderr", "-c", "main.conf")
}

func startCaddy(t *testing.T, dir string) {
	write(t, dir, "main", "{\n\tadmin off\n\tdefault_bind 127.0.0.1\n\tservers {\n\t\tprotocols h1 h2 h2c\n\t}\n}\n\nimport Caddyfile\n")
	run(t, dir, "caddy", "run", "--adapter", "caddyfile", "--config", "main")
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
func statusFrom(t *testing.T, ip, url string, headers ...string) int {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(ip)}}
	return sendBy(&http.Transport{DialContext: dialer.DialContext}, newRequest(t, http.MethodGet, url, nil, headers...)).Status
}

func newRequest(t *testing.T, method, url string, body io.Reader, headers ...string) *http.Request {
	request, err := http.NewRequestWithContext(t.Context(), method, url, body)
	if err != nil {
		t.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
	}
	return request
}

// sendBy is testbed.Send for a request or a transport that is out of the ordinary.
func sendBy(transport *http.Transport, request *http.Request) testbed.Reply {
	defer transport.CloseIdleConnections()
	response, err := (&http.Client{Transport: transport, Timeout: testbed.Patience}).Do(request)
	if err != nil {
		return testbed.Reply{Body: err.Error()}
	}
	defer func() { _ = response.Body.Close() }()
	body, _ := io.ReadAll(response.Body) // a part of it fails the caller's check
	return testbed.Reply{Status: response.StatusCode, Header: response.Header, Body: string(body)}
}
