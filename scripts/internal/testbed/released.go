package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// Release is the commit of the release that every later one must stay compatible with.
const Release = "8217f0b"

// Released returns the release's binary. It needs git, tar and the commit.
func Released(t testing.TB) string {
	t.Helper()
	source := ReleasedSource(t)
	return cached(t, "keytoll", func(path string) error {
		// Go would otherwise stamp it with the commit of the repository around it.
		return Build(path, "-C", source, "-buildvcs=false", "-ldflags", "-X main.release="+Release)
	})
}

// ReleasedSource returns a folder with the release's source. Other tests share it.
func ReleasedSource(t testing.TB) string {
	t.Helper()
	root := Root(t)
	return cached(t, "source", func(path string) error {
		if err := run("git", "-C", root, "cat-file", "-e", Release+"^{commit}"); err != nil {
			return fmt.Errorf("the release's commit %s is not in this clone; if it is shallow, run `git fetch --unshallow`: %w", Release, err)
		}
		archive := path + ".tar"
		defer func() { _ = os.Remove(archive) }()
		if err := run("git", "-C", root, "archive", "--prefix", filepath.Base(path)+"/", "--output", archive, Release); err != nil {
			return err
		}
		return run("tar", "-xf", archive, "-C", filepath.Dir(path))
	})
}

// cached returns a path under bin, and has create fill it the first time. A lock
// makes other processes wait, and a rename keeps them from ever seeing half of it.
func cached(t testing.TB, name string, create func(path string) error) string {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir := filepath.Join(Root(t), "bin", "release-"+Release)
	must(os.MkdirAll(dir, 0o755))
	lock, err := os.Open(dir)
	must(err)
	defer func() { _ = lock.Close() }()
	must(syscall.Flock(int(lock.Fd()), syscall.LOCK_EX))

	path, partial := filepath.Join(dir, name), filepath.Join(dir, name+".partial")
	if _, err := os.Stat(path); err != nil {
		must(os.RemoveAll(partial))
		must(create(partial))
		must(os.Rename(partial, path))
	}
	return path
}

func run(name string, args ...string) error {
	if output, err := exec.Command(name, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", name, err, output)
	}
	return nil
}
