package testbed

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

var httpClient = &http.Client{
	Timeout:       30 * time.Second,
	Transport:     &http.Transport{MaxIdleConnsPerHost: 512},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Reply is a whole response. If there was none, Status is 0 and Body has the error.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

func (r Reply) String() string { return fmt.Sprintf("%d %s", r.Status, strings.TrimSpace(r.Body)) }

// Code is the decision of a gateway check.
func (r Reply) Code() string { return r.Header.Get("X-Keytoll-Code") }

// Send makes one request and never repeats it. Headers are written "Name: value".
func Send(method, url, body string, headers ...string) Reply {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return Reply{Body: err.Error()}
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ":")
		request.Header.Add(name, strings.TrimPrefix(value, " "))
	}
	response, err := httpClient.Do(request)
	if err != nil {
		return Reply{Body: err.Error()}
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return Reply{Body: err.Error()}
	}
	return Reply{Status: response.StatusCode, Header: response.Header, Body: string(text)}
}

// Decode fails the test unless the reply has that status, and returns its JSON.
func Decode[T any](t testing.TB, r Reply, status int) (body T) {
	t.Helper()
	if r.Status != status {
		t.Fatalf("got %s, want status %d", r, status)
	}
	if err := json.Unmarshal([]byte(r.Body), &body); err != nil {
		t.Fatalf("%v in %s", err, r)
	}
	return body
}

// URL is the node's API.
func (n *Node) URL() string { return "http://" + n.APIAddress }

// Send makes a request with no credential but what the headers give.
func (n *Node) Send(method, path, body string, headers ...string) Reply {
	return Send(method, n.URL()+path, body, headers...)
}

// Admin makes a request with the root credential.
func (n *Node) Admin(method, path, body string, headers ...string) Reply {
	return n.Send(method, path, body, append(headers, "Authorization: Bearer "+RootToken)...)
}

// Must is Admin, and fails the test unless it gets that status.
func (n *Node) Must(status int, method, path, body string) Reply {
	n.t.Helper()
	r := n.Admin(method, path, body)
	if r.Status != status {
		n.t.Fatalf("%s %s %s on %s: got %s, want status %d", method, path, body, n.Name, r, status)
	}
	return r
}

// CreateKey creates a key from a JSON body.
func (n *Node) CreateKey(body string) client.IssuedKey {
	n.t.Helper()
	return Decode[client.IssuedKey](n.t, n.Admin(http.MethodPost, "/v1/keys", body), http.StatusCreated)
}

// Key reads a key and its usage.
func (n *Node) Key(id string) client.Key {
	n.t.Helper()
	return Decode[client.Key](n.t, n.Admin(http.MethodGet, "/v1/keys/"+id, ""), http.StatusOK)
}

// Check asks the default gate about a secret.
func (n *Node) Check(secret string) Reply {
	return n.Send(http.MethodGet, "/v1/forward-auth/default", "", "Authorization: Bearer "+secret)
}

// Verify calls /v1/verify, and fails the test if there is no decision.
func (n *Node) Verify(request client.VerifyRequest) client.Decision {
	n.t.Helper()
	body, _ := json.Marshal(request)
	return Decode[client.Decision](n.t, n.Admin(http.MethodPost, "/v1/verify", string(body)), http.StatusOK)
}

// Ready returns nil if /readyz is 200.
func (n *Node) Ready() error {
	if r := n.Send(http.MethodGet, "/readyz", ""); r.Status != http.StatusOK {
		return fmt.Errorf("%s is not ready: %s", n.Name, r)
	}
	return nil
}

// Metric reads one series, such as `keytoll_keys`. It is -1 if the node does not give it.
func (n *Node) Metric(series string) float64 {
	for line := range strings.Lines(n.Send(http.MethodGet, "/metrics", "").Body) {
		if text, ok := strings.CutPrefix(line, series+" "); ok {
			value, _ := strconv.ParseFloat(strings.TrimSpace(text), 64)
			return value
		}
	}
	return -1
}

// LiveHeap is the least of a few readings, each straight after a collection.
func (n *Node) LiveHeap() int {
	least := math.MaxInt
	for range 5 {
		profile := n.Must(http.StatusOK, http.MethodGet, "/debug/pprof/heap?gc=1&debug=1", "").Body
		_, text, _ := strings.Cut(profile, "# HeapAlloc = ")
		var size int
		if _, err := fmt.Sscan(text, &size); err != nil {
			n.t.Fatalf("no HeapAlloc in %s's heap profile: %v", n.Name, err)
		}
		least = min(least, size)
	}
	return least
}

// Output is what a command printed, and its exit code.
type Output struct {
	Out, Err string
	Code     int
}

// Run runs a keytoll command to its end.
func Run(t testing.TB, env []string, args ...string) Output {
	t.Helper()
	var out, errOut bytes.Buffer
	command := exec.CommandContext(t.Context(), Binary(t), args...)
	command.Env, command.Stdout, command.Stderr, command.SysProcAttr = Environ(env...), &out, &errOut, endWithParent()
	if err := command.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return Output{Out: out.String(), Err: errOut.String(), Code: command.ProcessState.ExitCode()}
}
