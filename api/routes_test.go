package api

import (
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/cluster"
)

const testToken = "test-root-token-0123456789abcdefghij"

func allRoutes(t *testing.T) *routes {
	quiet := slog.New(slog.DiscardHandler)
	node, err := cluster.Start(cluster.Config{Name: "n1", DataDir: t.TempDir(), Listen: "127.0.0.1:0", Log: quiet})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = node.Stop() })
	s, err := Listen(Config{Listen: "127.0.0.1:0", RootToken: testToken, SelfService: SelfService{Tokens: SessionTokens{Secret: testToken}}, Log: quiet})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	h, err := s.newRoutes(node)
	if err != nil {
		t.Fatal(err)
	}
	return h
}

// mismatches lists the routes that are only served, and those only described.
func mismatches(t *testing.T, h *routes) (undescribed, unserved []string) {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/openapi.json", nil))
	var doc struct {
		Paths map[string]map[string]json.RawMessage
	}
	if err := json.Unmarshal(w.Body.Bytes(), &doc); err != nil {
		t.Fatal(err)
	}
	for path, methods := range doc.Paths {
		for method := range methods {
			unserved = append(unserved, strings.ToUpper(method)+" "+path)
		}
	}
	visit := func(method, path string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		notAPI := path == "/" || strings.HasPrefix(path, "/console") || strings.HasPrefix(path, "/debug/pprof/")
		if i := slices.Index(unserved, method+" "+path); i >= 0 {
			unserved = slices.Delete(unserved, i, i+1)
		} else if !notAPI {
			undescribed = append(undescribed, method+" "+path)
		}
		return nil
	}
	if err := chi.Walk(h.router, visit); err != nil {
		t.Fatal(err)
	}
	slices.Sort(unserved)
	return undescribed, unserved
}

func TestEveryRouteIsDescribed(t *testing.T) {
	h := allRoutes(t)
	beforeRouter := []string{"GET /v1/auth-request/{gate}", "GET /v1/forward-auth/{gate}"}
	if undescribed, unserved := mismatches(t, h); undescribed != nil || !slices.Equal(unserved, beforeRouter) {
		t.Errorf("not in /openapi.json: %q\nnot in the router: %q", undescribed, unserved)
	}
	h.router.Put("/v1/verify", notFound)
	if undescribed, _ := mismatches(t, h); !slices.Contains(undescribed, "PUT /v1/verify") {
		t.Errorf("a new route went unnoticed: %q", undescribed)
	}
}

func TestPanicIsNeverASuccess(t *testing.T) {
	h := allRoutes(t)
	*h.core = *core.New(nil, testToken) // whatever needs the node now panics
	h.router.Get("/half", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "the first half")
		panic("of the second half")
	})
	server := httptest.NewServer(h)
	defer server.Close()

	for _, c := range []struct {
		method, path string
		status       int // 0 for a broken connection
		code         string
	}{
		{http.MethodGet, "/v1/forward-auth/default", http.StatusServiceUnavailable, client.ProblemUnavailable},
		{http.MethodGet, "/v1/auth-request/default", http.StatusServiceUnavailable, ""},
		{http.MethodPost, "/v1/verify", http.StatusServiceUnavailable, client.ProblemUnavailable},
		{http.MethodGet, "/v1/tiers", http.StatusInternalServerError, client.ProblemInternal},
		{http.MethodGet, "/readyz", http.StatusInternalServerError, client.ProblemInternal},
		{http.MethodGet, "/half", 0, ""},
		{http.MethodGet, "/healthz", http.StatusOK, ""},
	} {
		for _, connection := range []string{"keep-alive", "Upgrade"} {
			request, _ := http.NewRequest(c.method, server.URL+c.path, nil)
			request.Header = http.Header{"Authorization": {"Bearer " + testToken}, "Connection": {connection}, "Upgrade": {"websocket"}}
			var status int
			var problem struct{ Code string }
			if response, err := server.Client().Do(request); err == nil {
				status = response.StatusCode
				_ = json.NewDecoder(response.Body).Decode(&problem) // no body leaves no code
				_ = response.Body.Close()
			}
			if status != c.status || problem.Code != c.code {
				t.Errorf("%s with %s: got %d %q, want %d %q", c.path, connection, status, problem.Code, c.status, c.code)
			}
		}
	}
}
