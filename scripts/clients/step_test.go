//go:build clients

package clients

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// step is one request, and its answer. In what is expected, "" is absent, # is
// a number, and * is any text, except on its own.
type step struct {
	Method, Query, Body string
	Send                []string // by default, the key as a Bearer token
	HangUp              string   // onceHeld, afterHeaders, afterTokens or eventually; no answer is then judged
	// Via is a gate and a request, such as "site GET /door". The app gets what a gateway that asked about those would send.
	Via string
	// RunsOut has that gate's hold expire before the app gets the request, or afterHeaders.
	RunsOut string
	hold    string

	Status  int
	Code    string // of a refusal
	Headers map[string]string
	Seen    map[string]string // all the identity headers that the handler got
}

// visit is one key's requests to one route.
type visit struct {
	t         *testing.T
	admin     *client.Client
	node      *testbed.Node
	key       *client.IssuedKey
	url       string
	atGateway bool
}

var caller = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true},
	Timeout:       testbed.Patience,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func (v visit) fill(text string) string {
	if strings.Contains(text, "{second}") {
		text = strings.ReplaceAll(text, "{second}", testCase{}.createKey(v.t, v.admin).Secret)
	}
	return strings.NewReplacer("{key}", v.key.Secret, "{id}", v.key.ID, "{binary}", "\xff", "{huge}", strings.Repeat("k", 4096)).Replace(text)
}

func (v visit) throughGateway(s step) step {
	asked := strings.Fields(s.Via)
	check := v.node.Send("GET", "/v1/forward-auth/"+asked[0], "", "Authorization: Bearer "+v.key.Secret, "X-Forwarded-Method: "+asked[1], "X-Forwarded-Uri: "+asked[2])
	if check.Status != http.StatusOK {
		v.t.Fatalf("the gateway's check got %s", check)
	}
	s.Send = slices.Clone(s.Send)
	for name, value := range identityIn(check.Header) {
		s.Send = append(s.Send, name+": "+value)
	}
	if s.hold = check.Header.Get("X-Key-Hold"); s.RunsOut == "before" {
		v.runOut(s.hold)
	}
	return s
}

func (v visit) runOut(hold string) {
	if _, err := v.admin.ExtendHold(v.t.Context(), hold, client.Extension{Hold: "1s"}); err != nil {
		v.t.Fatal(err)
	}
	awaitUsage(v.t, v.admin, v.key.ID, nil)
}

func (v visit) begin(ctx context.Context, s step) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, cmp.Or(s.Method, "GET"), v.url+"?"+v.fill(s.Query), strings.NewReader(s.Body))
	if err != nil {
		return nil, err
	}
	if s.Send == nil {
		s.Send = []string{"Authorization: Bearer {key}"}
	}
	for _, line := range s.Send {
		name, value, _ := strings.Cut(v.fill(line), ": ")
		req.Header[name] = append(req.Header[name], value)
	}
	return caller.Do(req)
}

func (v visit) send(s step) testbed.Reply {
	resp, err := v.begin(v.t.Context(), s)
	if err != nil {
		return testbed.Reply{Body: err.Error()}
	}
	defer func() { _ = resp.Body.Close() }()
	if s.RunsOut == "afterHeaders" {
		v.runOut(s.hold)
	}
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return testbed.Reply{Body: err.Error()}
	}
	return testbed.Reply{Status: resp.StatusCode, Header: resp.Header, Body: string(body)}
}

func (v visit) hangUp(s step) {
	ctx, cancel := context.WithCancel(v.t.Context())
	defer cancel()
	done := make(chan struct{})
	go func() {
		defer close(done)
		if resp, err := v.begin(ctx, s); err == nil {
			switch s.HangUp {
			case "eventually":
				_, _ = io.Copy(io.Discard, resp.Body) // it may break off
			case "afterTokens":
				v.readTokens(s, resp.Body)
			}
			_ = resp.Body.Close()
		}
	}()
	if s.HangUp == "onceHeld" {
		testbed.Eventually(v.t, func() error {
			key, err := v.admin.Key(ctx, v.key.ID)
			if err == nil && key.Usage[0].Held+key.Usage[0].Used == 0 {
				err = errors.New("no hold was taken")
			}
			return err
		})
		cancel()
	}
	<-done
}

// readTokens reads the lines that a step's endless stream begins with.
func (v visit) readTokens(s step, body io.Reader) {
	query, _ := url.ParseQuery(s.Query)
	count, _ := strconv.Atoi(query.Get("endless"))
	lines := bufio.NewReader(body)
	for i := range count {
		if line, err := lines.ReadString('\n'); strings.TrimSpace(line) != "token" {
			v.t.Errorf("line %d of the stream is %q: %v", i+1, line, err)
			return
		}
	}
}

func (v visit) matches(pattern, got string) bool {
	if pattern == "*" {
		return got == pattern
	}
	expression := strings.NewReplacer(`\*`, `.*`, `#`, `\d+`).Replace(regexp.QuoteMeta(v.fill(pattern)))
	return regexp.MustCompile("^" + expression + "$").MatchString(got)
}

func (v visit) judge(s step, got testbed.Reply) error {
	if got.Status != s.Status {
		return fmt.Errorf("got %s, want %d", got, s.Status)
	}
	want := map[string]string{}
	maps.Copy(want, s.Headers)
	if s.Code != "" {
		want["X-Keytoll-Code"], want["Content-Type"] = s.Code, "application/problem+json"
	}
	for name, pattern := range want {
		if value := strings.Join(got.Header.Values(name), ", "); !v.matches(pattern, value) {
			return fmt.Errorf("%s is %q, want %q", name, value, pattern)
		}
	}
	if s.Code != "" {
		var p client.Problem
		if json.Unmarshal([]byte(got.Body), &p) != nil || p.Code != s.Code || p.Status != s.Status || p.Title != http.StatusText(s.Status) {
			return fmt.Errorf("the problem is %s", got.Body)
		}
	}
	if s.Status != http.StatusOK {
		return nil
	}
	inside := handled{Key: got.Header.Get("X-Key-Id"), Seen: identityIn(got.Header)}
	if !v.atGateway {
		inside = handled{}
		if err := json.Unmarshal([]byte(got.Body), &inside); err != nil {
			return fmt.Errorf("the handler's answer is %q: %w", got.Body, err)
		}
	}
	if s.Seen != nil && !maps.EqualFunc(s.Seen, inside.Seen, v.matches) || inside.Key != strings.TrimPrefix(inside.Seen["x-key-id"], "-") || s.Seen == nil && inside.Key != v.key.ID {
		return fmt.Errorf("the handler got %+v, want %v", inside, s.Seen)
	}
	return nil
}
