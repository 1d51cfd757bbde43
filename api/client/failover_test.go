package client

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

// script answers a client's requests in turn, with the last step for all the rest.
// It stands in for the network, so that timeouts and pauses take no real time.
type script struct {
	steps    []step
	requests []*http.Request
	bodies   []string
}

type step func(*http.Request) (*http.Response, error)

func (s *script) RoundTrip(r *http.Request) (*http.Response, error) {
	body, _ := io.ReadAll(r.Body)
	s.requests, s.bodies = append(s.requests, r), append(s.bodies, string(body))
	return s.steps[min(len(s.requests), len(s.steps))-1](r)
}

func (s *script) hosts() string {
	var hosts string
	for _, r := range s.requests {
		hosts += r.URL.Host
	}
	return hosts
}

func scripted(t *testing.T, steps ...step) (*Client, *script) {
	t.Helper()
	s := &script{steps: steps}
	c, err := New([]string{"http://a", "http://b", "http://c"}, "token", WithHTTPClient(&http.Client{Transport: s}))
	if err != nil {
		t.Fatal(err)
	}
	return c, s
}

func stream(status int, body io.Reader) step {
	return func(*http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: status, Body: io.NopCloser(body)}, nil
	}
}

func answer(status int, body string) step {
	return func(r *http.Request) (*http.Response, error) { return stream(status, strings.NewReader(body))(r) }
}

func problem(status int, code string) step {
	return answer(status, fmt.Sprintf(`{"status":%d,"code":%q,"detail":"because"}`, status, code))
}

func closedPort(r *http.Request) (*http.Response, error) {
	httptrace.ContextClientTrace(r.Context()).GetConn(r.URL.Host)
	return nil, errors.New("connection refused")
}

func lost(*http.Request) (*http.Response, error) { return nil, io.ErrUnexpectedEOF }

func silent(r *http.Request) (*http.Response, error) {
	<-r.Context().Done()
	return nil, context.Cause(r.Context())
}

func TestImportsOnlyTheStandardLibrary(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", ".").Output()
	want := []string{"github.com/keytoll/keytoll/api/internal/headers", "github.com/keytoll/keytoll/api/whole", "github.com/keytoll/keytoll/api/client"}
	if got := strings.Fields(string(out)); err != nil || !slices.Equal(got, want) {
		t.Errorf("the client compiles %v, %v; want only %v", got, err, want)
	}
}

func TestNewRefusesBadSettings(t *testing.T) {
	for _, urls := range [][]string{nil, {""}, {"host:8420"}, {"ftp://host"}, {"http://ok", "http://me:hunter2@host"}, {"http://host?a"}} {
		if _, err := New(urls, ""); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("New(%q) gave %v", urls, err)
		}
	}
	for i, opt := range []Option{WithMaxAttempts(0), WithAttemptTimeout(0), WithHTTPClient(nil)} {
		if _, err := New([]string{"http://host"}, "", opt); err == nil {
			t.Errorf("bad option %d was accepted", i)
		}
	}
}

func TestFailsOverAndRemembers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, s := scripted(t, closedPort, silent, problem(503, ProblemUnavailable), answer(502, "<html>"), answer(200, `{"valid":true}`))
		for range 2 {
			if d, err := c.Verify(t.Context(), VerifyRequest{Key: "k"}); err != nil || !d.Valid {
				t.Fatalf("got %+v, %v", d, err)
			}
		}
		if got := s.hosts(); got != "abcabb" {
			t.Errorf("the nodes asked were %s", got)
		}
	})
}

func TestWhatFollowsEachFailure(t *testing.T) {
	revoke := func(ctx context.Context, c *Client) error { return c.RevokeKey(ctx, "id") }
	deleteTier := func(ctx context.Context, c *Client) error { return c.DeleteTier(ctx, "t") }
	reset := func(ctx context.Context, c *Client) error { return c.ResetUsage(ctx, "id") }
	read := func(ctx context.Context, c *Client) error { _, err := c.Key(ctx, "id"); return err }
	ready := func(ctx context.Context, c *Client) error { return c.Ready(ctx) }
	unavailable, conflict, done := problem(503, ProblemUnavailable), problem(409, ProblemConflict), answer(204, "")
	for name, c := range map[string]struct {
		call     func(context.Context, *Client) error
		steps    []step
		attempts int
		want     string // ok, unknown, error, or a Problem's code
	}{
		"a refusal is final":                {read, []step{problem(404, ProblemNotFound)}, 1, ProblemNotFound},
		"attempts are bounded":              {read, []step{unavailable}, 15, ProblemUnavailable},
		"time is bounded":                   {read, []step{silent}, 4, "error"},
		"closed ports are given up sooner":  {revoke, []step{closedPort}, 9, "error"},
		"a node's reason is kept":           {revoke, []step{unavailable, closedPort}, 15, ProblemUnavailable},
		"ready asks once each":              {ready, []step{unavailable}, 3, ProblemUnavailable},
		"revoked by the lost attempt":       {revoke, []step{lost, conflict}, 2, "ok"},
		"revoked by the unknown attempt":    {revoke, []step{problem(503, ProblemOutcomeUnknown), conflict}, 2, "ok"},
		"revoked by someone else":           {revoke, []step{closedPort, unavailable, conflict}, 3, ProblemConflict},
		"never settled":                     {revoke, []step{lost, unavailable}, 15, "unknown"},
		"a server's fault":                  {revoke, []step{problem(500, ProblemInternal)}, 1, "unknown"},
		"a 200 from something else":         {revoke, []step{answer(200, "<html>")}, 1, "unknown"},
		"deleted by the lost attempt":       {deleteTier, []step{lost, problem(404, ProblemNotFound)}, 2, "ok"},
		"a proxy's 404 proves nothing":      {deleteTier, []step{lost, answer(404, "<html>")}, 2, "unknown"},
		"a reset moves on while it is safe": {reset, []step{closedPort, unavailable, done}, 3, "ok"},
		"a reset is not repeated":           {reset, []step{lost, done}, 1, "unknown"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				client, s := scripted(t, c.steps...)
				err := c.call(t.Context(), client)
				if got := outcome(err); got != c.want || len(s.requests) != c.attempts {
					t.Errorf("got %s (%v) after %d attempts, want %s after %d", got, err, len(s.requests), c.want, c.attempts)
				}
			})
		})
	}
}

func outcome(err error) string {
	if _, ok := errors.AsType[*UnknownOutcomeError](err); ok {
		return "unknown"
	}
	if p, ok := errors.AsType[*Problem](err); ok {
		return p.Code
	}
	if err != nil {
		return "error"
	}
	return "ok"
}

func TestADeadlineEndsTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, s := scripted(t, silent)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := c.RevokeKey(ctx, "id"); !errors.Is(err, context.DeadlineExceeded) || outcome(err) != "unknown" {
			t.Errorf("got %v", err)
		}
		// Callers whose deadline is shorter than an attempt must not stay with a hung node.
		s.steps = []step{answer(204, "")}
		if err := c.RevokeKey(t.Context(), "id"); err != nil || s.hosts() != "ab" {
			t.Errorf("got %v from the nodes %s", err, s.hosts())
		}
	})
}

func TestACreateKeepsItsNameAndCountsItsAttempts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, s := scripted(t, lost, problem(401, ProblemUnauthorized), lost, answer(201, `{"key":"secret"}`))
		_, err := c.CreateKey(t.Context(), NewKey{})
		unknown, ok := errors.AsType[*UnknownOutcomeError](err)
		if !ok || unknown.IdempotencyKey == "" {
			t.Fatalf("got %v", err)
		}
		key, err := c.CreateKey(t.Context(), NewKey{}, WithIdempotencyKey(unknown.IdempotencyKey, unknown.Attempts))
		if err != nil || key.Secret != "secret" {
			t.Fatalf("got %+v, %v", key, err)
		}
		for i, r := range s.requests {
			if r.Header.Get("Idempotency-Key") != unknown.IdempotencyKey || r.Header.Get("Idempotency-Attempt") != fmt.Sprint(i+1) || r.GetBody != nil {
				t.Errorf("request %d has %v, or can be replayed by net/http", i+1, r.Header)
			}
		}
		if _, err := c.CreateKey(t.Context(), NewKey{}); err != nil || s.requests[4].Header.Get("Idempotency-Key") == unknown.IdempotencyKey {
			t.Errorf("a new call reused the name, or failed: %v", err)
		}
	})
}

func TestRedirectsAreNotFollowed(t *testing.T) {
	node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/elsewhere" {
			t.Error("the redirect was followed")
			return
		}
		http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
	}))
	defer node.Close()
	c, err := New([]string{node.URL}, "token", WithHTTPClient(node.Client()))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := c.Verify(t.Context(), VerifyRequest{}); err == nil || !strings.Contains(err.Error(), "redirect") {
		t.Errorf("got %v", err)
	}
}

func TestNamesCannotReachAnotherRoute(t *testing.T) {
	c, s := scripted(t, answer(204, ""))
	for owner, want := range map[string]string{"a/b?c#d%": "a%2Fb%3Fc%23d%25", "..": "%2E%2E"} {
		err := c.DeleteOwner(t.Context(), "default", owner)
		if got := s.requests[len(s.requests)-1].URL.RequestURI(); err != nil || got != "/v1/keyspaces/default/owners/"+want {
			t.Errorf("%q went to %s, %v", owner, got, err)
		}
	}
	if err := c.DeleteOwner(t.Context(), "default", ""); err == nil || len(s.requests) != 2 {
		t.Errorf("an empty owner gave %v", err)
	}
}

func TestAllKeysFollowsCursorsButNotInCircles(t *testing.T) {
	c, s := scripted(t, answer(200, `{"data":[{"id":"1"}],"nextCursor":"x"}`), answer(200, `{"data":[{"id":"2"}],"nextCursor":"x"}`))
	var got []string
	for key, err := range c.AllKeys(t.Context(), KeyFilter{Owner: "a&b"}) {
		got = append(got, key.ID+outcome(err))
	}
	if query := s.requests[1].URL.RawQuery; !slices.Equal(got, []string{"1ok", "2ok", "error"}) || query != "cursor=x&owner=a%26b" {
		t.Errorf("got %v, with the query %s", got, query)
	}
}

func TestBackupsAreChecked(t *testing.T) {
	state := strings.Repeat("state", 30_000)
	sum := sha256.Sum256([]byte(state))
	good := state + string(sum[:])
	nothing := sha256.Sum256(nil)

	c, _ := scripted(t, stream(200, iotest.ErrReader(io.ErrUnexpectedEOF)), stream(200, iotest.HalfReader(strings.NewReader(good))))
	var file bytes.Buffer
	if err := c.Backup(t.Context(), &file); err != nil || file.String() != good {
		t.Errorf("a good backup gave %d bytes, %v", file.Len(), err)
	}
	c, s := scripted(t, stream(200, io.MultiReader(strings.NewReader(state), iotest.ErrReader(io.ErrUnexpectedEOF))))
	if err := c.Backup(t.Context(), io.Discard); err == nil || len(s.requests) != 1 {
		t.Errorf("a broken download gave %v after %d attempts", err, len(s.requests))
	}
	for _, bad := range []string{"", string(nothing[:]), good[:len(good)-1], "S" + good[1:]} {
		c, s := scripted(t, answer(200, bad))
		if err := c.Backup(t.Context(), io.Discard); !errors.Is(err, errChecksum) {
			t.Errorf("a bad download of %d bytes gave %v", len(bad), err)
		}
		if _, err := c.Restore(t.Context(), strings.NewReader(bad), true); !errors.Is(err, errChecksum) || len(s.requests) != 1 {
			t.Errorf("a bad upload of %d bytes gave %v", len(bad), err)
		}
	}
	c, s = scripted(t, problem(503, ProblemUnavailable), lost, answer(200, "{}"))
	if _, err := c.Restore(t.Context(), strings.NewReader(good), true); outcome(err) != "unknown" || !slices.Equal(s.bodies, []string{good, good}) {
		t.Errorf("a restore gave %v after %d attempts, want the whole file sent twice and then a stop", err, len(s.bodies))
	}
}
