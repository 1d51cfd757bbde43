// Package testbed runs the real keytoll binary as a cluster of processes on
// loopback, for the acceptance tests, the fault suite and the benchmark.
package testbed

import (
	"encoding/json"
	"errors"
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
	args := slices.Concat([]string{"build", "-o", path}, flags, []string{"github.com/keytoll/keytoll/cmd/keytoll"})
	if output, err := exec.Command("go", args...).CombinedOutput(); err != nil {
		return fmt.Errorf("building keytoll: %w\n%s", err, output)
	}
	return nil
}

// BuildPatched compiles a keytoll in which one piece of one source file is
// replaced. The product needs no switch for it, and the file is not touched.
func BuildPatched(t testing.TB, file, old, replacement string) string {
	t.Helper()
	root, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}").Output()
	path := filepath.Join(strings.TrimSpace(string(root)), file)
	source, readErr := os.ReadFile(path)
	if count := strings.Count(string(source), old); err != nil || readErr != nil || count != 1 {
		t.Fatalf("%s has %q %d times, not once (%v); bring the patch up to date", file, old, count, errors.Join(err, readErr))
	}

	dir := t.TempDir()
	patched, overlay, binary := filepath.Join(dir, "patched.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "keytoll")
	mapping, _ := json.Marshal(struct{ Replace map[string]string }{map[string]string{path: patched}})
	if err := errors.Join(
		os.WriteFile(patched, []byte(strings.Replace(string(source), old, replacement, 1)), 0o600),
		os.WriteFile(overlay, mapping, 0o600),
		Build(binary, "-overlay", overlay),
	); err != nil {
		t.Fatal(err)
	}
	return binary
}
