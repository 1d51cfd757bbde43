//go:build clients

// Package schemathesis holds a real node against its own /openapi.json, with requests that are made from that.
package schemathesis

import (
	"flag"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func TestSchemathesis(t *testing.T) {
	// With a session secret, the description has the routes for end users too.
	env := []string{"KEYTOLL_SESSION_SECRET=" + strings.Repeat("s", 32), "KEYTOLL_IP_LIMIT=0"}
	n := testbed.Start(t, testbed.Options{Nodes: 1, Env: env}).Nodes[0]
	n.AwaitFormat(testbed.LatestFormat)
	const limits = `"limits": [{"name": "credits", "limit": 1000000, "window": "total"}]`
	n.Must(http.StatusOK, "PUT", "/v1/keyspaces/default/owners/acme", `{`+limits+`}`)
	changed, presented := n.CreateKey(`{"owner": "acme", `+limits+`}`), n.CreateKey(`{`+limits+`}`)
	hold := n.Verify(client.VerifyRequest{Key: presented.Secret, Hold: "1h"}).Hold
	session := testbed.Run(t, n.Env, "token", "--org", "acme", "--role", "admin").Out

	here := filepath.Join(testbed.Root(t), "scripts/schemathesis")
	args := []string{"--config-file", filepath.Join(here, "schemathesis.toml"), "run", n.URL() + "/openapi.json"}
	run := exec.CommandContext(t.Context(), filepath.Join(testbed.Root(t), "bin/venv/bin/schemathesis"), append(args, flag.Args()...)...)
	run.Dir = t.TempDir()
	run.Env = testbed.Environ("HOOKS="+filepath.Join(here, "checks.py"), "PYTHONDONTWRITEBYTECODE=1", "NO_PROXY=*", "no_proxy=*",
		"ROOT_TOKEN="+testbed.RootToken, "KEY="+presented.Secret, "SESSION="+strings.TrimSpace(session), "KEY_ID="+changed.ID, "HOLD="+hold.ID)
	output, err := run.CombinedOutput()
	if t.Logf("%s", output); err != nil {
		t.Fatal(err)
	}
	if panics := n.Metric("keytoll_panics_total"); panics != 0 {
		t.Errorf("the node counts %v panics", panics)
	}
}
