package acceptance

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestAMistakeEndsAtOnceAndSaysWhatToDo(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Nodes: 1})
	live, api, peer := c.Nodes[0], c.Ports.Address(), c.Ports.Address()
	for want, mistake := range map[string]struct{ env, flags []string }{
		"unknown flag --lisen":               {flags: []string{"--lisen", "x"}},
		"--lease":                            {flags: []string{"--lease", "5"}},
		"--lease 1h0m0s: use":                {env: []string{"KEYTOLL_LEASE=1h"}},
		"--name":                             {flags: []string{"--name", "a/b"}},
		"use HOST:PORT":                      {flags: []string{"--join", "127.0.0.1"}, env: []string{"KEYTOLL_CLUSTER_SECRET=" + testbed.ClusterSecret}},
		"--trusted-proxies":                  {flags: []string{"--trusted-proxies", "10.0.0.0/8,proxy"}},
		"--tls-key":                          {flags: []string{"--tls-cert", live.LogFile}},
		"KEYTOLL_ADMIN_TOKEN is not set":     {env: []string{"KEYTOLL_ADMIN_TOKEN="}},
		"KEYTOLL_ADMIN_TOKEN is too short":   {env: []string{"KEYTOLL_ADMIN_TOKEN=hunter2"}},
		"KEYTOLL_CLUSTER_SECRET is too":      {env: []string{"KEYTOLL_CLUSTER_SECRET=hunter2"}},
		"KEYTOLL_CLUSTER_SECRET is required": {flags: []string{"--join", live.ClusterAddress}},
		"KEYTOLL_CLUSTER_SECRET_FILE":        {env: []string{"KEYTOLL_CLUSTER_SECRET_FILE=" + c.Dir + "/absent"}},
		"pass another --listen":              {flags: []string{"--listen", live.APIAddress}},
		"pass another --cluster-listen":      {flags: []string{"--cluster-listen", live.ClusterAddress}},
		"locked by another Keytoll process":  {flags: []string{"--data-dir", live.DataDir}},
		"pass a --data-dir":                  {flags: []string{"--data-dir", live.LogFile + "/data"}},
	} {
		env := append([]string{
			"KEYTOLL_ADMIN_TOKEN=" + testbed.RootToken, "KEYTOLL_NAME=n1", "KEYTOLL_DATA_DIR=" + t.TempDir(),
			"KEYTOLL_LISTEN=" + api, "KEYTOLL_CLUSTER_LISTEN=" + peer,
		}, mistake.env...)
		got := testbed.Run(t, env, append([]string{"serve"}, mistake.flags...)...)
		if got.Code == 0 || !strings.Contains(got.Err, want) || strings.Contains(got.Err, "hunter2") {
			t.Errorf("%v ended with %d and %q, want %q", mistake, got.Code, got.Err, want)
		}
	}
}

// runDev starts `keytoll dev`, and returns what it prints and what interrupts it.
func runDev(t *testing.T, dir, port string) (welcome string, interrupt func()) {
	t.Helper()
	dev := exec.CommandContext(t.Context(), testbed.Binary(t), "dev", "--data-dir", dir, "--port", port)
	dev.Env, dev.Stderr = testbed.Environ(), os.Stderr
	out, err := dev.StdoutPipe()
	if err == nil {
		err = dev.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	for lines := bufio.NewScanner(out); !strings.Contains(welcome, " verify ") && lines.Scan(); {
		welcome += lines.Text() + "\n"
	}
	return welcome, func() {
		err := dev.Process.Signal(syscall.SIGINT)
		_, _ = io.Copy(io.Discard, out)
		if err := errors.Join(err, dev.Wait()); err != nil {
			t.Errorf("Ctrl-C ended it with %v", err)
		}
	}
}

func TestDevKeepsItsKeysAndPrintsLinesThatWork(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	_, port, _ := net.SplitHostPort(testbed.NewPorts(t).Address())
	find := func(text, pattern string) string { return regexp.MustCompile(pattern).FindString(text) }

	first, interrupt := runDev(t, dir, port)
	secret, url := find(first, `kt_\w+`), find(first, `http://\S+/forward-auth/default`)
	if r := testbed.Send(http.MethodGet, url, "", "Authorization: Bearer "+secret); r.Code() != client.CodeValid {
		t.Fatalf("the sample key got %s, from:\n%s", r, first)
	}
	interrupt()

	second, interrupt := runDev(t, dir, port)
	defer interrupt()
	if r := testbed.Send(http.MethodGet, url, "", "Authorization: Bearer "+secret); r.Header.Get("X-RateLimit-Remaining") != "9998" {
		t.Errorf("on the second run, the first run's key got %s with %v", r, r.Header)
	}
	var env []string
	var last testbed.Output
	for line := range strings.Lines(second) {
		switch words := strings.Fields(line); {
		case strings.HasPrefix(line, "export "):
			env = append(env, words[1])
		case strings.HasPrefix(line, testbed.Binary(t)):
			if last.Code != 0 {
				t.Errorf("before %q: %+v", line, last)
			}
			last = testbed.Run(t, env, words[1:]...)
		}
	}
	if last.Code != 1 || !strings.Contains(last.Out, client.CodeRevoked) {
		t.Errorf("the printed lines ended with %+v", last)
	}
}
