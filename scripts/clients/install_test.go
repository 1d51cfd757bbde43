//go:build clients

package clients

import (
	"os"
	"path/filepath"
	"testing"
)

// installed is two projects outside the checkout, each with its package from `make dist-clients` and its apps.
type installed struct {
	pythonDir, nodeDir string
	python             string // the interpreter that has the wheel
}

// install fetches nothing: the frameworks are those that make has installed at their pinned versions.
func install(t *testing.T, r *rig) installed {
	dist := t.TempDir()
	r.run(t, "", "make", "dist-clients", "CLIENTS_DIST="+dist)
	in := installed{pythonDir: t.TempDir(), nodeDir: t.TempDir()}
	in.python = filepath.Join(in.pythonDir, "venv/bin/python")

	r.run(t, in.pythonDir, r.python(), "-m", "venv", "--without-pip", "venv")
	const sitePackages = "import sysconfig; print(sysconfig.get_path('purelib'), end='')"
	own := r.run(t, in.pythonDir, in.python, "-c", sitePackages)
	writeFile(t, filepath.Join(own, "borrowed.pth"), r.run(t, in.pythonDir, r.python(), "-c", sitePackages))
	r.run(t, in.pythonDir, in.python, "-m", "pip", "install", "--no-index", onlyMatch(t, dist, "keytoll-*.whl"))
	onlyMatch(t, own, "keytoll/py.typed")
	r.copyFolder(t, "api/python/tests/apps", filepath.Join(in.pythonDir, "apps"))

	writeFile(t, filepath.Join(in.nodeDir, "package.json"), `{"type": "module"}`)
	r.run(t, in.nodeDir, "npm", "install", "--offline", "--no-audit", "--no-fund", "--cache", t.TempDir(), onlyMatch(t, dist, "keytoll-*.tgz"))
	onlyMatch(t, in.nodeDir, "node_modules/keytoll/dist/index.d.ts")
	// Next.js follows no link out of its project. npm's record of the folder would be in the way of the copy's.
	if err := os.Remove(filepath.Join(in.nodeDir, "node_modules/.package-lock.json")); err != nil {
		t.Fatal(err)
	}
	r.copyFolder(t, "api/typescript/node_modules", filepath.Join(in.nodeDir, "node_modules"))
	r.copyFolder(t, "api/typescript/test/apps", in.nodeDir)
	return in
}

func onlyMatch(t *testing.T, dir, pattern string) string {
	t.Helper()
	found, _ := filepath.Glob(filepath.Join(dir, pattern))
	if len(found) != 1 {
		t.Fatalf("in %s, %s matches %v", dir, pattern, found)
	}
	return found[0]
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func (r *rig) copyFolder(t *testing.T, from, to string) {
	t.Helper()
	if err := os.CopyFS(to, os.DirFS(filepath.Join(r.root, from))); err != nil {
		t.Fatal(err)
	}
}
