package acceptance

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// cliUser runs the real binary against real nodes.
type cliUser struct {
	*testing.T
	binary, token string
	urls          []string
	env           []string
	stdin         string
}

func newCLIUser(t *testing.T, nodes int) (cliUser, *testbed.Cluster) {
	t.Helper()
	c := testbed.Start(t, testbed.Options{Nodes: nodes, Flags: []string{"--lease", "3s"}})
	return cliUser{T: t, binary: testbed.Binary(t), token: testbed.RootToken, urls: c.URLs()}, c
}

func (o cliUser) step(name string, test func(cliUser)) {
	o.Run(name, func(t *testing.T) {
		o.T = t
		test(o)
	})
}

func (o cliUser) with(env ...string) cliUser {
	o.env = slices.Concat(o.env, env)
	return o
}

func (o cliUser) piping(stdin string) cliUser {
	o.stdin = stdin
	return o
}

// exits runs a command that must end with code. The line is split at spaces, and more is not.
func (o cliUser) exits(code int, line string, more ...string) (stdout, stderr string) {
	o.Helper()
	var out, errOut strings.Builder
	cmd := exec.CommandContext(o.Context(), o.binary, append(strings.Fields(line), more...)...)
	cmd.Env = append(testbed.Environ("KEYTOLL_URL="+strings.Join(o.urls, ","), "KEYTOLL_TOKEN="+o.token), o.env...)
	cmd.Env = append(cmd.Env, "GORACE=atexit_sleep_ms=0") // or a -race binary takes a second to exit
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(o.stdin), &out, &errOut
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != code {
		o.Fatalf("keytoll %s %q: %v, want exit code %d\n%s%s", line, more, err, code, &out, &errOut)
	}
	return out.String(), errOut.String()
}

// says runs a command whose output, with runs of spaces made one, must hold want.
func (o cliUser) says(code int, want, line string, more ...string) {
	o.Helper()
	stdout, stderr := o.exits(code, line, more...)
	if !strings.Contains(strings.Join(strings.Fields(stdout+stderr), " "), want) {
		o.Errorf("keytoll %s %q printed\n%s%s\nwant %q", line, more, stdout, stderr, want)
	}
}

func printed[T any](o cliUser, line string, more ...string) (v T) {
	o.Helper()
	stdout, _ := o.exits(0, line, append(more, "--json")...)
	if err := json.Unmarshal([]byte(stdout), &v); err != nil {
		o.Fatalf("keytoll %s printed %s: %v", line, stdout, err)
	}
	return v
}

func (o cliUser) client(urls []string, opts ...client.Option) *client.Client {
	o.Helper()
	c, err := client.New(urls, o.token, opts...)
	if err != nil {
		o.Fatal(err)
	}
	return c
}

// lossyProxy passes each request to node, and hangs up instead of answering
// those that lose picks. It returns its address and the answers that it kept back.
func (o cliUser) lossyProxy(node string, lose func(*http.Request) bool) (string, <-chan []byte) {
	target, err := url.Parse(node)
	if err != nil {
		o.Fatal(err)
	}
	kept, proxy := make(chan []byte, 100), httputil.NewSingleHostReverseProxy(target)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !lose(r) {
			proxy.ServeHTTP(w, r)
			return
		}
		answer := httptest.NewRecorder()
		proxy.ServeHTTP(answer, r)
		kept <- answer.Body.Bytes()
		panic(http.ErrAbortHandler)
	}))
	o.Cleanup(server.Close)
	return server.URL, kept
}

func loseAll(*http.Request) bool { return true }
