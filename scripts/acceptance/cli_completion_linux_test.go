package acceptance

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"unsafe"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// tabbed is a line with a Tab in it, and the arguments that the line then has.
var tabbed = []struct{ typed, want string }{
	{"own\t", "owners"},
	{"owners to\t", "owners top-up"},
	{"help keys cr\t", "help keys create"},
	{"verify --url http://127.0.0.1:1 --ga\t", "verify --url http://127.0.0.1:1 --gate"},
	{"keys create --name 'a b' --own\t", "keys create --name a b --owner"},
	{"keys list -q --json --ow\t", "keys list -q --json --owner"},
	{"keyspaces put shop --no-allow-e\t", "keyspaces put shop --no-allow-expiry"},
	{"keys export --format js\t", "keys export --format jsonl"},
	{"keys export --format=js\t", "keys export --format=jsonl"},
	{"completion z\t", "completion zsh"},
	{"restore --force mon\t", "restore --force monday.backup"},
	{"verify -- --ga\t", "verify -- --ga"},
	{"nope own\t", "nope own"},
}

// Once a shell has loaded the script, a function takes the program's place, and
// writes down the lines that are run.
const (
	recorder     = `keytoll() { if [ "$1" = __complete ]; then command keytoll "$@"; else echo "$*" >>ran; fi; }`
	fishRecorder = `function keytoll; if test $argv[1] = __complete; command keytoll $argv; else; echo "$argv" >>ran; end; end`
)

func TestTabCompletesInRealShells(t *testing.T) {
	t.Parallel()
	for _, shell := range []struct {
		command []string
		setUp   string
	}{
		{[]string{"bash", "--norc", "-i"}, `eval "$(keytoll completion bash)"; ` + recorder},
		{[]string{"zsh", "-f", "-i"}, "autoload compinit; compinit -u -D; source <(keytoll completion zsh); " + recorder},
		{[]string{"zsh", "-f", "-i"}, "keytoll completion zsh >_keytoll; fpath+=($PWD); autoload compinit; compinit -u -D; " + recorder},
		{[]string{"fish", "--no-config", "-i"}, "keytoll completion fish | source; " + fishRecorder},
	} {
		t.Run(shell.command[0], func(t *testing.T) {
			if _, err := exec.LookPath(shell.command[0]); err != nil {
				t.Skip(err)
			}
			dir := t.TempDir()
			if err := os.WriteFile(filepath.Join(dir, "monday.backup"), nil, 0o600); err != nil {
				t.Fatal(err)
			}
			keys, want := shell.setUp+"\n", []string(nil)
			for _, line := range tabbed {
				keys, want = keys+"keytoll "+line.typed+"\n", append(want, line.want)
			}
			screen := typeInto(t, dir, shell.command, keys+"exit\n")
			ran, _ := os.ReadFile(filepath.Join(dir, "ran")) // without it, the comparison fails
			if got := strings.Split(strings.TrimSpace(string(ran)), "\n"); !slices.Equal(got, want) {
				t.Errorf("the shell ran\n%s\nwant\n%s\nIt showed %q", ran, strings.Join(want, "\n"), screen)
			}
		})
	}
}

// typeInto runs a shell on a terminal, without which it would take Tab for a space.
func typeInto(t *testing.T, dir string, command []string, keys string) (screen string) {
	t.Helper()
	path := filepath.Dir(testbed.Binary(t)) + ":" + os.Getenv("PATH")
	ctx, cancel := context.WithTimeout(t.Context(), 2*testbed.Patience)
	defer cancel()
	shell := exec.CommandContext(ctx, command[0], command[1:]...)
	shell.Dir, shell.Env = dir, []string{"PATH=" + path, "HOME=" + dir, "TERM=dumb", "GORACE=atexit_sleep_ms=0"}
	outside, inside := openTerminal(t)
	shell.Stdin, shell.Stdout, shell.Stderr, shell.SysProcAttr = inside, inside, inside, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	if err := errors.Join(shell.Start(), inside.Close()); err != nil {
		t.Fatal(err)
	}
	_, err := io.WriteString(outside, keys)
	shown, _ := io.ReadAll(outside) // which fails when the shell has gone
	if err := errors.Join(err, shell.Wait()); err != nil {
		t.Errorf("%s: %v", command[0], err)
	}
	return string(shown)
}

func openTerminal(t *testing.T) (outside, inside *os.File) {
	t.Helper()
	outside, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = outside.Close() })
	control := func(request uintptr) (value uint32) {
		if _, _, errno := syscall.Syscall(syscall.SYS_IOCTL, outside.Fd(), request, uintptr(unsafe.Pointer(&value))); errno != 0 {
			t.Fatal(errno)
		}
		return value
	}
	control(syscall.TIOCSPTLCK) // 0 unlocks it
	if inside, err = os.OpenFile(fmt.Sprint("/dev/pts/", control(syscall.TIOCGPTN)), os.O_RDWR|syscall.O_NOCTTY, 0); err != nil {
		t.Fatal(err)
	}
	return outside, inside
}
