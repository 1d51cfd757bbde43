package tutorial

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// A page's first command may have to compile everything.
const longestPage = 8 * time.Minute

// reader follows pages in a folder. It changes nothing in them but the ports.
type reader struct {
	dir   string
	env   []string
	ports *strings.Replacer
}

// newReader starts in a copy of the repository, so that a developer's own bin and .keytoll-dev are left alone.
func newReader(t *testing.T) *reader {
	t.Helper()
	r := &reader{dir: filepath.Join(t.TempDir(), "a reader's clone")}
	for _, name := range []string{"api", "cluster", "cmd", "docs", "fsm", "limiter", "scripts"} {
		if err := os.CopyFS(r.path(name), os.DirFS(filepath.Join(testbed.Root(t), name))); err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"Makefile", "README.md", "go.mod", "go.sum"} {
		write(t, r.path(name), read(t, filepath.Join(testbed.Root(t), name)))
	}

	// The first address claims a block that has room for all of these.
	first := int(netip.MustParseAddrPort(testbed.NewPorts(t).Address()).Port())
	at := func(offset int) string { return "127.0.0.1:" + strconv.Itoa(first+offset) }
	moves := []string{"127.0.0.1:3000", at(3), "127.0.0.1:8080", at(4)}
	for _, offset := range []int{0, 1, 10, 11, 20, 21} {
		moves = append(moves, "127.0.0.1:"+strconv.Itoa(8420+offset), at(offset))
	}
	r.ports = strings.NewReplacer(moves...)
	env := testbed.Environ("KEYTOLL_DEV_PORT="+strconv.Itoa(first), "KEYTOLL_GATEWAY_NODES="+at(0)+","+at(10)+","+at(20),
		"KEYTOLL_GATEWAY_BACKEND="+at(3), "KEYTOLL_GATEWAY_LISTEN="+at(4), "XDG_CONFIG_HOME="+r.dir, "XDG_DATA_HOME="+r.dir)
	// A make that runs inside `make test` would announce its folder.
	r.env = slices.DeleteFunc(env, func(v string) bool { return strings.HasPrefix(v, "MAKE") })
	return r
}

func (r *reader) path(name string) string { return filepath.Join(r.dir, name) }

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// follow leaves a page's first command running in one terminal, and types the
// others into a second. It returns the first difference from the page.
func (r *reader) follow(t *testing.T, page string) error {
	t.Helper()
	steps, err := stepsOf(r.ports.Replace(page))
	if err != nil {
		return err
	}
	if err := os.RemoveAll(r.path(".keytoll-dev")); err != nil {
		t.Fatal(err)
	}
	if err := r.open(t).start(steps[0]); err != nil {
		return err
	}
	testbed.AvoidMidnight()
	second := r.open(t)
	for _, s := range steps[1:] {
		if err := second.run(s); err != nil {
			return err
		}
	}
	return nil
}

// terminal is a bash, with its output and its errors on one screen.
type terminal struct {
	keyboard io.Writer
	screen   *bufio.Scanner
}

// open starts a terminal, and ends it with all that runs in it when the test ends.
func (r *reader) open(t *testing.T) *terminal {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), longestPage)
	bash := exec.CommandContext(ctx, "bash", "-o", "pipefail")
	bash.Dir, bash.Env, bash.SysProcAttr = r.dir, r.env, &syscall.SysProcAttr{Setpgid: true}
	bash.Cancel = func() error { return syscall.Kill(-bash.Process.Pid, syscall.SIGKILL) }
	keyboard, err := bash.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	screen, err := bash.StdoutPipe()
	if bash.Stderr = bash.Stdout; err == nil {
		err = bash.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		cancel()
		_, _ = io.Copy(io.Discard, screen) // which ends when they have all gone, and their ports are free
		_ = bash.Wait()                    // it was killed
	})
	return &terminal{keyboard: keyboard, screen: bufio.NewScanner(screen)}
}

const exited = "the command exited with "

func typed(s step) string {
	return fmt.Sprintf(`{ eval '%s' </dev/null; echo "%s$?"; }`, strings.ReplaceAll(s.command, "'", `'\''`), exited)
}

// enter types a line, and reads until the step's command exits or has printed enough.
func (term *terminal) enter(line string, s step, enough func(printed string) bool) error {
	if _, err := fmt.Fprintln(term.keyboard, line); err != nil {
		return err
	}
	var printed string
	for term.screen.Scan() {
		if rest, status, found := strings.Cut(term.screen.Text(), exited); found {
			code, err := strconv.Atoi(status)
			if err != nil {
				return err
			}
			return s.check(printed+rest, code)
		}
		if printed += term.screen.Text() + "\n"; enough(printed) {
			return s.check(printed, 0)
		}
	}
	return fmt.Errorf("line %d: %s\ndid not end, and printed:\n%s", s.line, s.command, printed)
}

func (term *terminal) run(s step) error {
	return term.enter(typed(s), s, func(string) bool { return false })
}

// start reads as many lines as the page shows, and leaves the command running.
// If the test is killed, bash sees its input end, and stops its own process group.
func (term *terminal) start(s step) error {
	return term.enter("trap 'kill 0' EXIT; "+typed(s)+" &", s, func(printed string) bool {
		return strings.Count(printed, "\n") >= strings.Count(s.shown, "\n")
	})
}

// mistake is an edit that makes a page wrong, and the command at which that must show.
type mistake struct{ name, old, wrong, noticedAt string }

// prove follows a page, and then shows that each mistake in it would be noticed.
func prove(t *testing.T, follow func(*testing.T, string) error, page string, mistakes ...mistake) {
	asPrinted := t.Run("as printed", func(t *testing.T) {
		if err := follow(t, page); err != nil {
			t.Fatal(err)
		}
	})
	if !asPrinted {
		return
	}
	for _, m := range mistakes {
		t.Run(m.name, func(t *testing.T) {
			if !strings.Contains(page, m.old) {
				t.Fatalf("the page has no %q", m.old)
			}
			if err := follow(t, strings.Replace(page, m.old, m.wrong, 1)); err == nil || !strings.Contains(err.Error(), ": "+m.noticedAt) {
				t.Errorf("want a difference at %s, got: %v", m.noticedAt, err)
			}
		})
	}
}
