//go:build gateways

package tutorial

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestTheFirstScreen(t *testing.T) {
	t.Parallel()
	r := newReader(t)
	r.moveNginxPorts(t)
	firstScreen, _, _ := strings.Cut(read(t, r.path("README.md")), "\n## ")
	prove(t, r.followWithNginx, firstScreen, mistake{"a tier that does not run out", "monthly=1/month", "monthly=2/month", "curl"})
}

func TestTheTutorial(t *testing.T) {
	t.Parallel()
	r := newReader(t)
	r.moveNginxPorts(t)
	prove(t, r.followWithNginx, read(t, r.path("docs/tutorial.md")),
		mistake{"a flag that does not exist", "--amount", "--quantity", "keytoll packs put"},
		mistake{"a step that is left out", "$ nginx -e", "$ : nginx -e", "curl"},
		mistake{"a wrong figure", "no     4         2", "no     4         3", "keytoll statements"},
	)
}

// The archive's README says that the tutorial works there too.
func TestTheTutorialInTheArchive(t *testing.T) {
	t.Parallel()
	r := newReader(t)
	r.unpackArchive(t)
	r.moveNginxPorts(t)
	prove(t, r.followWithNginx, strings.Replace(read(t, r.path("docs/tutorial.md")), "$ make run", "$ ./keytoll dev", 1))
}

func (r *reader) moveNginxPorts(t *testing.T) {
	path := r.path("scripts/tutorial/nginx.conf")
	write(t, path, r.ports.Replace(read(t, path)))
}

// followWithNginx sees to it that nginx ends, since it leaves its terminal's process group.
func (r *reader) followWithNginx(t *testing.T, page string) error {
	running := func() (pid int) {
		text, _ := os.ReadFile(r.path(".keytoll-dev/nginx.pid")) // it is there only while nginx runs
		pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
		return pid
	}
	stopped := func() error {
		if pid := running(); pid > 0 {
			return fmt.Errorf("nginx still runs, as process %d", pid)
		}
		return nil
	}
	t.Cleanup(func() {
		if pid := running(); pid > 0 && syscall.Kill(pid, syscall.SIGTERM) == nil {
			testbed.Eventually(t, stopped)
		}
	})
	err := r.follow(t, page)
	if err == nil {
		testbed.Eventually(t, stopped)
	}
	return err
}
