//go:build clients

package clients

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// An app has a route /{name} for each guard in cases.json. Its handler does what the query says, in this order:
//
//	first=N   reports N tokens
//	stream=1  begins the response
//	endless=N sends and reports N tokens, a line each, and then sends spaces until the caller hangs up
//	waitMs=N  waits
//	last=N    reports N tokens
//	crash=1   throws
//	status=N  answers with that status, 200 by default
//
// With badTag=1, first and last also report a tag that the cluster refuses.
// The answer is {"key": the admitted key's id or null, "seen": the request's identity headers}.
type app struct{ name, url string }

// scriptedTimeout is the attempt timeout of the apps' clients for the scripted node.
const scriptedTimeout = 3 * time.Second

const nextCommand = "node_modules/next/dist/bin/next"

func startApps(t *testing.T, r *rig, s *suite, in installed) []app {
	scripted := httptest.NewServer(scriptedNode(s, r.node))
	t.Cleanup(scripted.Close)
	token := r.node.CreateKey(`{"keyspace":"operator","scopes":["verify"]}`).Secret
	env := []string{"GUARDS=" + string(s.guardsJSON), "SCRIPTED_URL=" + scripted.URL, "KEYTOLL_TOKEN=" + token}
	python := func(args ...string) func() string {
		return r.serve(t, in.pythonDir, env, append([]string{in.python, "-m"}, args...)...)
	}
	uvicorn := func(app, lifespan string) func() string {
		return python("uvicorn", app, "--host", "$HOST", "--port", "$PORT", "--no-proxy-headers", "--no-access-log", "--lifespan", lifespan)
	}
	r.buildNext(t, in, env)
	starting := map[string]func() string{
		"fastapi-middleware": uvicorn("apps.with_fastapi:middleware", "on"),
		"fastapi-dependency": uvicorn("apps.with_fastapi:dependency", "on"),
		"flask":              python("flask", "--app", "apps.with_flask", "run", "--host", "$HOST", "--port", "$PORT"),
		"django-asgi":        uvicorn("apps.with_django:asgi_app", "off"),
		"django-wsgi":        python("gunicorn", "apps.with_django:wsgi_app", "--bind", "$HOST:$PORT", "--threads", "32", "--no-control-socket"),
		"express":            r.serve(t, in.nodeDir, env, "node", "express.ts"),
		"hono":               r.serve(t, in.nodeDir, env, "node", "hono-node.ts"),
		"next":               r.serve(t, in.nodeDir, env, "node", nextCommand, "start", "--hostname", "$HOST", "--port", "$PORT"),
	}
	for name, date := range r.workerDates(t, in) {
		starting[name] = r.serveWorker(t, in, "hono-worker.ts", date, env)
	}
	apps := []app{{"go", goApp(t, s, r.urls, scripted.URL, token)}}
	for name, await := range starting {
		apps = append(apps, app{name, await()})
	}
	return apps
}

// buildNext adds the page's example as the route /, so that Next.js checks its types too.
func (r *rig) buildNext(t *testing.T, in installed, env []string) {
	writeFile(t, filepath.Join(in.nodeDir, "app/route.ts"), r.guardExample(t, "export const GET", "Client, guard"))
	build := r.command(t, in.nodeDir, "node", nextCommand, "build")
	build.Env = append(build.Env, env...)
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("next build: %v\n%s", err, output)
	}
}

func goApp(t *testing.T, s *suite, urls []string, scriptedURL, token string) string {
	cluster, err := client.New(urls, token)
	scripted, scriptedErr := client.New([]string{scriptedURL}, token, client.WithMaxAttempts(1), client.WithAttemptTimeout(scriptedTimeout))
	if err = cmp.Or(err, scriptedErr); err != nil {
		t.Fatal(err)
	}
	mux := http.NewServeMux()
	for name, g := range s.Guards {
		guard := client.Guard{
			Keyspace: g.Keyspace, Scopes: g.Scopes, OnExpiry: g.OnExpiry, Headers: g.Headers, PassPreflights: g.PassPreflights,
			Gate: g.Gate, Adopt: g.Adopt,
			Units:   func(*http.Request) map[string]int64 { return g.Units },
			OnError: func(*http.Request, error) {},
		}
		if g.Cost != 0 {
			guard.Cost = func(*http.Request) int64 { return g.Cost }
		}
		guard.Hold, _ = time.ParseDuration(g.Hold) // none is 0
		c := cluster
		if g.Scripted {
			c = scripted
		}
		mux.Handle("/"+name, c.Middleware(guard)(http.HandlerFunc(handle)))
	}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer func() { // as the other frameworks do
			if recover() != nil {
				w.WriteHeader(http.StatusInternalServerError)
			}
		}()
		mux.ServeHTTP(w, r)
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Start()
	t.Cleanup(server.Close)
	return server.URL
}

var identityHeader = regexp.MustCompile(`(?i)^x.key.`)

func identityIn(h http.Header) map[string]string {
	seen := map[string]string{}
	for name, values := range h {
		if identityHeader.MatchString(name) && !strings.HasPrefix(name, "X-Keytoll") {
			seen[strings.ToLower(name)] = strings.Join(values, ", ")
		}
	}
	return seen
}

// handled is a handler's answer.
type handled struct {
	Key  string            `json:"key"`
	Seen map[string]string `json:"seen"`
}

func handle(w http.ResponseWriter, r *http.Request) {
	number := func(name string) int {
		n, _ := strconv.Atoi(r.URL.Query().Get(name)) // none is 0
		return n
	}
	report := func(tokens int) {
		amounts := client.Amounts{Units: map[string]int64{"tokens": int64(tokens)}}
		if number("badTag") > 0 {
			amounts.Tags = map[string]string{"": "nameless"}
		}
		if tokens > 0 {
			client.Report(r.Context(), amounts)
		}
	}
	report(number("first"))
	if number("stream") > 0 {
		_ = http.NewResponseController(w).Flush()
	}
	for sent := 1; number("endless") > 0 && r.Context().Err() == nil; sent++ {
		chunk := " "
		if sent <= number("endless") {
			report(sent)
			chunk = "token\n"
		}
		_, _ = io.WriteString(w, chunk)
		_ = http.NewResponseController(w).Flush()
		time.Sleep(20 * time.Millisecond)
	}
	time.Sleep(time.Duration(number("waitMs")) * time.Millisecond)
	report(number("last"))
	if number("crash") > 0 {
		panic("as asked")
	}
	w.WriteHeader(cmp.Or(number("status"), http.StatusOK))
	answer := handled{Seen: identityIn(r.Header)}
	if key := client.IdentityFrom(r.Context()); key != nil {
		answer.Key = key.ID
	}
	_ = json.NewEncoder(w).Encode(answer)
}

// script is what the scripted node answers to a verify.
type script struct {
	Status         int
	Text, Location string
	JSON           json.RawMessage
	Admission      map[string]json.RawMessage // fields to change in a valid decision
	Hangs          bool
}

// slowClose is longer than a response waits for its hold's close.
const slowClose = 1500 * time.Millisecond

// scriptedNode answers as the case says whose number is the key. It passes other calls on
// to a real node, but a close only after slowClose, and only if its caller is still there.
func scriptedNode(s *suite, behind *testbed.Node) http.HandlerFunc {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: behind.APIAddress})
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	const admission = `{"valid":true,"code":"valid","retryAfter":null,"limits":[],
		"key":{"id":"k","keyspace":"default","name":null,"owner":null,"tier":null,"scopes":[],"metadata":{},"expiresAt":null}}`
	return func(w http.ResponseWriter, r *http.Request) {
		var asked client.VerifyRequest
		body, _ := io.ReadAll(r.Body) // to its end, or a hang-up goes unnoticed
		_ = json.Unmarshal(body, &asked)
		place, err := strconv.Atoi(asked.Key)
		if err != nil && r.URL.Path != "/admits" {
			if strings.HasSuffix(r.URL.Path, "/close") {
				time.Sleep(slowClose)
			}
			r.Body = io.NopCloser(bytes.NewReader(body))
			proxy.ServeHTTP(w, r)
			return
		}
		node := s.Cases[place].Node
		switch {
		case r.URL.Path == "/admits":
			_, _ = io.WriteString(w, admission)
		case node.Hangs:
			<-r.Context().Done()
		case node.Admission != nil:
			var fields map[string]json.RawMessage
			_ = json.Unmarshal([]byte(admission), &fields)
			maps.Copy(fields, node.Admission)
			w.WriteHeader(node.Status)
			_ = json.NewEncoder(w).Encode(fields)
		default:
			w.Header().Set("Location", node.Location)
			w.WriteHeader(node.Status)
			_, _ = fmt.Fprint(w, node.Text, string(node.JSON))
		}
	}
}
