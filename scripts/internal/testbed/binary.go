// Package testbed runs the real keytoll binary as a cluster of processes on
// loopback, for the acceptance tests, the fault suite and the benchmark.
package testbed

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
)

var built struct {
	once      sync.Once
	dir, path string
	err       error
}

// Main runs a package's tests, and then removes the binary. Call it from TestMain.
func Main(m *testing.M) {
	m.Run()
	_ = os.RemoveAll(built.dir)
}

// Binary builds keytoll once, with the race detector if the tests have it.
func Binary(t testing.TB) string {
	t.Helper()
	built.once.Do(func() {
		if built.dir, built.err = os.MkdirTemp("", "keytoll-test-"); built.err != nil {
			return
		}
		built.path = filepath.Join(built.dir, "keytoll")
		var flags []string
		if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
			flags = []string{"-race"}
		}
		built.err = Build(built.path, flags...)
	})
	if built.err != nil {
		t.Fatal(built.err)
	}
	return built.path
}

// Build compiles keytoll to a path, with more flags for `go build`.
func Build(path string, flags ...string) error {
	root, err := rootDir()
	if err != nil {
		return err
	}
	args := slices.Concat([]string{"build"}, flags, []string{"-o", path, "github.com/keytoll/keytoll/cmd/keytoll"})
	build := exec.Command("go", args...)
	build.Dir = root // so that it is built from the product's own go.mod
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("building keytoll: %w\n%s", err, output)
	}
	return nil
}

// BuildPatched compiles a keytoll in which one piece of one source file is
// replaced. The product needs no switch for it, and the file is not touched.
func BuildPatched(t testing.TB, file, old, replacement string) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "keytoll")
	if err := Build(binary, "-overlay", Overlay(t, Patch{File: file, Old: old, New: replacement})); err != nil {
		t.Fatal(err)
	}
	return binary
}

// Patch replaces the one occurrence of Old in a file. Without Old, New is the
// whole file, which need not exist.
type Patch struct {
	File     string // absolute, or from the repository's root
	Old, New string
}

// Overlay writes the file that the go command's -overlay flag takes, and returns
// its path. Several patches may change one file.
func Overlay(t testing.TB, patches ...Patch) string {
	t.Helper()
	dir, replace := t.TempDir(), map[string]string{}
	for i, p := range patches {
		path, text := p.File, p.New
		if !filepath.IsAbs(path) {
			path = filepath.Join(Root(t), path)
		}
		if p.Old != "" {
			source, err := os.ReadFile(cmp.Or(replace[path], path))
			if count := strings.Count(string(source), p.Old); err != nil || count != 1 {
				t.Fatalf("%s has %q %d times, not once (%v); bring the patch up to date", p.File, p.Old, count, err)
			}
			text = strings.Replace(string(source), p.Old, p.New, 1)
		}
		replace[path] = filepath.Join(dir, fmt.Sprintf("patched%d.go", i))
		if err := os.WriteFile(replace[path], []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	overlay := filepath.Join(dir, "overlay.json")
	mapping, _ := json.Marshal(struct{ Replace map[string]string }{replace})
	if err := os.WriteFile(overlay, mapping, 0o600); err != nil {
		t.Fatal(err)
	}
	return overlay
}

// rootDir is the folder above the module that the tests are in.
var rootDir = sync.OnceValues(func() (string, error) {
	scripts, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		return "", fmt.Errorf("finding the repository: %w", err)
	}
	return filepath.Dir(strings.TrimSpace(string(scripts))), nil
})

// Root is the repository's folder.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := rootDir()
	if err != nil {
		t.Fatal(err)
	}
	return dir
}
