package api

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/admin"
	"github.com/keytoll/keytoll/api/internal/conns"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/domains"
	"github.com/keytoll/keytoll/api/internal/gateway"
	"github.com/keytoll/keytoll/api/internal/metrics"
	"github.com/keytoll/keytoll/api/internal/selfservice"
	"github.com/keytoll/keytoll/api/internal/spec"
	"github.com/keytoll/keytoll/api/internal/web"
	"github.com/keytoll/keytoll/cluster"
)

// routes is the handler of the API port.
type routes struct {
	*Server
	core    *core.Core
	metrics *metrics.Metrics
	gateway *gateway.Gateway
	router  *chi.Mux
}

func (s *Server) newRoutes(node *cluster.Node) (*routes, error) {
	c, proxies := core.New(node, s.config.RootToken), web.Proxies(s.config.TrustedProxies)
	c.WebhookHealth = s.startWebhook(node)
	h := &routes{Server: s, core: c, metrics: metrics.New(node), router: chi.NewRouter()}
	h.metrics.WatchWebhook(c.WebhookHealth)
	h.gateway = &gateway.Gateway{Core: c, Domains: domains.New(node), Proxies: proxies, Metrics: h.metrics, Log: s.decisions}
	h.metrics.WatchDecisionLog(s.decisions.Dropped)
	h.metrics.Add(h.gateway.Domains)
	doc := spec.New(s.config.Version)

	h.router.Use(middleware.GetHead, selfservice.AllowOwnUsage)
	h.router.NotFound(notFound)
	h.router.MethodNotAllowed(h.wrongMethod)
	h.gateway.Mount(h.router, doc)
	admin.Mount(h.router, doc, c, proxies)
	h.mountHealth(doc)
	if err := errors.Join(h.mountSelfService(doc), h.mountConsole(), doc.AddBounds()); err != nil {
		return nil, err
	}

	described, err := json.Marshal(doc.OpenAPI)
	h.router.Get("/openapi.json", func(w http.ResponseWriter, _ *http.Request) {
		web.WriteJSON(w, http.StatusOK, json.RawMessage(described))
	})
	return h, err
}

func (h *routes) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	use, _ := r.Context().Value(http.LocalAddrContextKey).(*conns.Use)
	use.Begin()
	defer use.End()

	var routed *watchedWriter
	defer func() {
		if cause := recover(); cause != nil {
			h.answerPanic(w, r, routed, cause)
		}
	}()
	if !h.gateway.Serve(w, r) {
		routed = &watchedWriter{ResponseWriter: w, use: use}
		h.router.ServeHTTP(routed, watchBody(r, use))
	}
}

func notFound(w http.ResponseWriter, r *http.Request) {
	web.WriteError(w, r, web.NewProblem(http.StatusNotFound, client.ProblemNotFound, "there is no such route; /openapi.json lists them"))
}

func (h *routes) wrongMethod(w http.ResponseWriter, r *http.Request) {
	path, byPattern := r.URL.EscapedPath(), map[string][]string{}
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
		if pattern := h.router.Find(chi.NewRouteContext(), method, path); pattern != "" {
			allowed, byPattern[pattern] = append(allowed, method), append(byPattern[pattern], method)
		}
	}
	if exact := byPattern[path]; exact != nil { // /v1/keys/revoke also fits /v1/keys/{id}, but is no key
		allowed = exact
	}
	w.Header()["Allow"] = allowed
	web.WriteError(w, r, web.NewProblem(http.StatusMethodNotAllowed, client.ProblemMethod, "this route does not take that method; see the Allow header"))
}
