package api

import (
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/keytoll/keytoll/api/internal/spec"
	"github.com/keytoll/keytoll/api/internal/web"
	"github.com/keytoll/keytoll/cluster"
)

type health struct {
	Status string `json:"status" enum:"ok"`
	Stale  bool   `json:"stale,omitempty" doc:"The node has no lease, and answers under --serve-stale."`
}

func (h *routes) mountHealth(doc spec.Document) {
	describe := func(path, id, summary string, success *huma.Response) {
		doc.AddOperation(&huma.Operation{
			Method: http.MethodGet, Path: path, OperationID: id, Summary: summary, Tags: []string{"health"},
			Responses: doc.Responses(http.StatusOK, success),
		})
	}
	describe("/healthz", "health", "Whether the process is alive", spec.JSON[health](doc, "It is"))
	describe("/readyz", "ready", "Whether the node holds a lease", spec.JSON[health](doc, "It does"))
	doc.Paths["/readyz"].Get.Parameters = []*huma.Param{{
		Name: "stale", In: "query", Description: "Also pass a node that answers under --serve-stale.",
		Schema: &huma.Schema{Type: huma.TypeString, Enum: []any{"ok"}},
	}}
	describe("/metrics", "metrics", "Prometheus metrics", &huma.Response{Description: "The metrics", Content: map[string]*huma.MediaType{"text/plain": {}}})
	describe("/openapi.json", "openapi", "This description", &huma.Response{Description: "OpenAPI 3.1", Content: map[string]*huma.MediaType{"application/json": {}}})

	h.router.Get("/healthz", func(w http.ResponseWriter, _ *http.Request) { web.WriteJSON(w, http.StatusOK, health{Status: "ok"}) })
	h.router.Get("/readyz", h.ready)
	h.router.Method(http.MethodGet, "/metrics", h.metrics.Handler())
}

// readiness has no error while the node answers decisions and is not stopping.
func (h *routes) readiness() (stale bool, err error) {
	if h.draining.Load() {
		return false, cluster.Unavailable("this node is stopping")
	}
	return h.core.Ready()
}

func (h *routes) ready(w http.ResponseWriter, r *http.Request) {
	stale, err := h.readiness()
	if stale && r.URL.Query().Get("stale") != "ok" {
		err = cluster.Unavailable("this node has no lease, and answers only under --serve-stale; ask /readyz?stale=ok if that will do")
	}
	if err != nil {
		web.WriteError(w, r, err)
		return
	}
	if stale {
		w.Header().Set("X-Keytoll-Stale", "true")
	}
	web.WriteJSON(w, http.StatusOK, health{Status: "ok", Stale: stale})
}
