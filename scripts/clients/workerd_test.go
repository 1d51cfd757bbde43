//go:build clients

package clients

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

// workerDates are the oldest compatibility date that docs/clients.md allows, and the latest.
func (r *rig) workerDates(t *testing.T, in installed) map[string]string {
	return map[string]string{"workerd-oldest": "2022-11-30", "workerd": r.ofWorkerd(t, in, "compatibilityDate")}
}

func (r *rig) ofWorkerd(t *testing.T, in installed, export string) string {
	return strings.TrimSpace(r.run(t, in.nodeDir, "node", "--print", "require('workerd')."+export))
}

// A Worker may reach only loopback.
const workerConfig = `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [(name = "worker.js", esModule = embed "worker.js")],
      compatibilityDate = %q,
      bindings = [
        (name = "GUARDS", fromEnvironment = "GUARDS"), (name = "SCRIPTED_URL", fromEnvironment = "SCRIPTED_URL"),
        (name = "KEYTOLL_URL", fromEnvironment = "KEYTOLL_URL"), (name = "KEYTOLL_TOKEN", fromEnvironment = "KEYTOLL_TOKEN")])),
    (name = "internet", network = (allow = ["127.0.0.1/32"])),
  ],
  sockets = [(name = "http", http = (), service = "main")],
);`

// serveWorker bundles a module, and serves it on workerd, the runtime of Cloudflare Workers.
func (r *rig) serveWorker(t *testing.T, in installed, module, date string, env []string) func() string {
	dir := t.TempDir()
	r.run(t, in.nodeDir, "node_modules/.bin/esbuild", module, "--bundle", "--format=esm", "--outfile="+filepath.Join(dir, "worker.js"))
	writeFile(t, filepath.Join(dir, "config.capnp"), fmt.Sprintf(workerConfig, date))
	// The binary itself, since killing the package's command would leave that running.
	return r.serve(t, dir, env, r.ofWorkerd(t, in, "default"), "serve", "config.capnp", "--socket-addr", "http=$HOST:$PORT")
}
