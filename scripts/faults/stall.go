//go:build faults

package faults

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// forever is the delay of a disk that hangs.
const forever = time.Hour

// stall has strace delay each of a process's syncs, until release is called or
// the process ends. Unlike a frozen filesystem, that leaves nothing to undo if
// the run is killed.
func stall(t *testing.T, n *testbed.Node, delay time.Duration) (release func()) {
	const syncs = "fdatasync,fsync"
	var output bytes.Buffer
	tracer := exec.Command("strace", "-f", "-qq", "-o", os.DevNull, "-p", strconv.Itoa(n.PID()),
		"-e", "trace="+syncs, "-e", fmt.Sprintf("inject=%s:delay_enter=%d", syncs, delay.Microseconds()))
	tracer.Stderr = &output
	if err := tracer.Start(); err != nil {
		t.Fatal(err)
	}
	ended := make(chan struct{})
	go func() {
		_ = tracer.Wait() // it ends by a kill, or with the node
		close(ended)
	}()
	testbed.Eventually(t, func() error {
		if !n.Running() {
			return nil
		}
		select {
		case <-ended:
			return fmt.Errorf("strace has left %s: %s", n.Name, &output)
		default:
			return checkTraced(n.PID())
		}
	})
	return func() {
		_ = tracer.Process.Kill() // the kernel lets the waiting syncs go on
		<-ended
	}
}

func checkTraced(pid int) error {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
	for _, thread := range threads {
		if status, _ := os.ReadFile(thread); bytes.Contains(status, []byte("TracerPid:\t0\n")) {
			return fmt.Errorf("%s shows no tracer", thread)
		}
	}
	return nil
}
