// Package testbed runs the real keytoll binary as a cluster of processes on
// loopback, for the acceptance tests, the fault suite and the benchmark.
package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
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
