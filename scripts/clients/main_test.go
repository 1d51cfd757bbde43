//go:build clients

// Package clients tests the Go, Python and TypeScript clients against three real nodes.
package clients

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// rig is a cluster, and what a program needs to reach it.
type rig struct {
	cluster *testbed.Cluster
	node    *testbed.Node // a follower, which outlives the leader
	urls    []string      // the leader first, so that its death meets the clients
	root    string
	ports   *testbed.Ports
	env     []string
}

// TestClients has one cluster for all its parts, and so ends with those that kill nodes.
func TestClients(t *testing.T) {
	r := startRig(t)
	suite := readSuite(t, r)
	packages := install(t, r)
	apps := startApps(t, r, suite, packages)
	t.Run("healthy", func(t *testing.T) {
		for name, part := range map[string]func(*testing.T){
			"cases":    func(t *testing.T) { testCases(t, r, suite, apps) },
			"openapi":  func(t *testing.T) { testOpenAPI(t, r) },
			"examples": func(t *testing.T) { testExamples(t, r, packages, apps) },
			"pytest":   func(t *testing.T) { t.Log(r.run(t, "api/python", r.python(), "-m", "pytest", "-q")) },
			"node":     func(t *testing.T) { t.Log(r.run(t, "api/typescript", "node", "test/all.mjs")) },
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				part(t)
			})
		}
	})
	t.Run("the leader dies", func(t *testing.T) { testLeaderDeath(t, r, apps) })
	t.Run("every node is dead", func(t *testing.T) { testNoNodes(t, r, apps) })
}

func startRig(t *testing.T) *rig {
	c := testbed.Start(t, testbed.Options{})
	leader := c.Leader()
	r := &rig{cluster: c, ports: c.Ports, node: c.Without(leader)[0], urls: []string{leader.URL()}, root: testbed.Root(t)}
	for _, n := range c.Without(leader) {
		r.urls = append(r.urls, n.URL())
	}
	r.node.AwaitFormat(testbed.LatestFormat)
	r.node.Must(http.StatusOK, "PUT", "/v1/units/tokens", `{}`)
	r.node.Must(http.StatusOK, "PUT", "/v1/tiers/free", `{"limits":[]}`)
	r.node.Must(http.StatusOK, "PUT", "/v1/keyspaces/shop", `{"scopes":{"read":[],"write":["read"]}}`)
	r.env = testbed.Environ("KEYTOLL_URL="+strings.Join(r.urls, ","), "KEYTOLL_TOKEN="+testbed.RootToken, "NO_PROXY=*", "no_proxy=*",
		"NEXT_TELEMETRY_DISABLED=1", "npm_config_update_notifier=false")
	return r
}

// python is the interpreter of the venv that `make test-clients` installs.
func (r *rig) python() string { return filepath.Join(r.root, "bin/venv/bin/python") }

// command is a program in a folder, which is absolute or from the repository's root. It ends with the test.
func (r *rig) command(t *testing.T, dir string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	if cmd.Dir = dir; !filepath.IsAbs(dir) {
		cmd.Dir = filepath.Join(r.root, dir)
	}
	cmd.Env = append(cmd.Env, r.env...)
	return cmd
}

// run returns what a program printed, and fails the test unless it succeeds.
func (r *rig) run(t *testing.T, dir string, args ...string) string {
	t.Helper()
	var complaints bytes.Buffer
	cmd := r.command(t, dir, args...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", args, err, out, &complaints)
	}
	return string(out)
}

// serve starts a server with PORT set to a free port, which also replaces $PORT in its arguments.
// The function that it returns waits until the server listens, and gives its URL.
func (r *rig) serve(t *testing.T, dir string, env []string, args ...string) func() string {
	t.Helper()
	address := r.ports.Address()
	host, port, _ := net.SplitHostPort(address)
	for i := range args {
		args[i] = strings.NewReplacer("$HOST", host, "$PORT", port).Replace(args[i])
	}
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	cmd := r.command(t, dir, args...)
	cmd.Env = append(append(cmd.Env, env...), "HOST="+host, "PORT="+port)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_, _ = cmd.Wait(), log.Close() // the test's context has killed it
		if text, _ := os.ReadFile(log.Name()); t.Failed() {
			t.Logf("the end of what %s printed:\n%s", args, text[max(len(text)-2000, 0):])
		}
	})
	return func() string {
		testbed.Eventually(t, func() error {
			conn, err := net.Dial("tcp", address)
			if err != nil {
				return fmt.Errorf("%s does not listen: %w", args, err)
			}
			return conn.Close()
		})
		return "http://" + address
	}
}
