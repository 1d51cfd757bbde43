// Package admin serves the routes that operators manage with. huma validates
// their requests, and describes them, from the Go types.
package admin

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"reflect"
	"strings"
	"unicode/utf8"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"
	"github.com/go-chi/chi/v5"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/spec"
	"github.com/keytoll/keytoll/api/internal/web"
	"github.com/keytoll/keytoll/api/whole"
	"github.com/keytoll/keytoll/fsm"
)

type admin struct {
	core    *core.Core
	proxies web.Proxies
	router  chi.Router
	api     huma.API
	doc     spec.Document
	bodies  bodies
}

// Mount adds the routes to the router, and to the description.
func Mount(router chi.Router, doc spec.Document, c *core.Core, proxies web.Proxies) {
	a := &admin{core: c, proxies: proxies, router: router, doc: doc}
	a.api = humachi.New(router, huma.Config{
		OpenAPI: doc.OpenAPI, DefaultFormat: "application/json",
		Formats: map[string]huma.Format{"application/json": jsonFormat, "json": jsonFormat},
	})
	doc.Components.Schemas.RegisterTypeAlias(reflect.TypeFor[statusProblem](), reflect.TypeFor[client.Problem]())
	a.api.UseMiddleware(a.authorize)
	a.mountKeys()
	a.mountPolicy()
	a.mountPolicyFile()
	a.mountOwners()
	a.mountPacks()
	a.mountLimits()
	a.mountEvents()
	a.mountCluster()
	a.mountStreams()
}

var jsonFormat = huma.Format{Marshal: web.Encode[any], Unmarshal: unmarshal}

// unmarshal is called twice for a body: into an any, which huma validates, and then into its type.
func unmarshal(data []byte, v any) error {
	if !utf8.Valid(data) {
		return web.ErrNotUTF8
	}
	if _, isUntyped := v.(*any); isUntyped && json.Valid(data) {
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber() // so that 1e999 is its field's fault, and not broken JSON
		return decoder.Decode(v)
	}
	return whole.Unmarshal(data, v)
}

// request is what a handler needs beside its input.
type request struct {
	by      fsm.Actor
	ifMatch []string
	answer  http.Header
}

type requestKey struct{}

// authorize runs before a request's body is read.
func (a *admin) authorize(ctx huma.Context, next func(huma.Context)) {
	r, w := humachi.Unwrap(ctx)
	by, ok := a.identify(w, r, needOf(ctx.Operation().Method, ctx.Operation().Path))
	if !ok {
		return
	}
	if strings.HasPrefix(ctx.Operation().Path, "/v1/keyspaces/{name}") {
		if err := by.CheckReach(ctx.Param("name")); err != nil {
			web.WriteError(w, r, err)
			return
		}
	}
	leave, err := a.bodies.enter(r, ctx.Operation().MaxBodyBytes)
	if err != nil {
		web.WriteError(w, r, err)
		return
	}
	defer leave()
	r.Header.Set("Content-Type", "application/json") // whatever curl said
	r.Header.Del("Accept")
	call := &request{by: by.Actor, ifMatch: r.Header.Values("If-Match"), answer: w.Header()}
	next(huma.WithContext(ctx, context.WithValue(by.Confine(ctx.Context()), requestKey{}, call)))
}

// identify answers the request itself unless the caller has what it needs.
func (a *admin) identify(w http.ResponseWriter, r *http.Request, need core.Need) (core.Operator, bool) {
	w.Header().Set("Cache-Control", "no-store")
	by, err := a.core.Operator(r.Context(), web.Bearer(r), need, a.proxies.Client(r))
	if err != nil {
		web.WriteError(w, r, err)
	}
	return by, err == nil
}

// route describes one route.
type route struct {
	line    string // such as "GET /v1/keys"
	id      string
	summary string
	status  int // of a success with a body; 200 if not set
	// versioned is for a route about one record, which has an ETag.
	versioned bool
	maxBody   int64 // web.MaxBody if not set
}

func (r route) operation() huma.Operation {
	method, path, _ := strings.Cut(r.line, " ")
	return huma.Operation{
		Method: method, Path: path, OperationID: r.id, Summary: r.summary, DefaultStatus: r.status,
		Description: needOf(method, path).String(), Tags: []string{strings.Split(path, "/")[2]},
		Security:     spec.OperatorAuth,
		MaxBodyBytes: cmp.Or(r.maxBody, web.MaxBody), RejectUnknownQueryParameters: true,
	}
}

type reply[T any] struct{ Body *T }

// answer registers a route that has a body to send.
func answer[In, Out any](a *admin, r route, handle func(context.Context, fsm.Actor, *In) (*Out, error)) {
	register(a, r, func(ctx context.Context, by fsm.Actor, in *In) (*reply[Out], error) {
		out, err := handle(ctx, by, in)
		return &reply[Out]{out}, err
	})
}

// act registers a route that answers 204.
func act[In any](a *admin, r route, handle func(context.Context, fsm.Actor, *In) error) {
	register(a, r, func(ctx context.Context, by fsm.Actor, in *In) (*struct{}, error) { return nil, handle(ctx, by, in) })
}

func register[In, Out any](a *admin, r route, handle func(context.Context, fsm.Actor, *In) (*Out, error)) {
	op := r.operation()
	huma.Register(a.api, op, func(ctx context.Context, in *In) (*Out, error) {
		call := ctx.Value(requestKey{}).(*request)
		var version core.Version
		if r.versioned {
			version.IfMatch, ctx = strings.Join(call.ifMatch, ","), core.WithVersion(ctx, &version)
		}
		out, err := handle(ctx, call.by, in)
		if err == nil && version.ETag != "" {
			call.answer.Set("ETag", version.ETag)
		}
		return out, asStatus(err)
	})
	if r.versioned {
		describeVersion(a.doc.Paths[op.Path], op.Method)
	}
}

func describeVersion(path *huma.PathItem, method string) {
	op := map[string]*huma.Operation{
		http.MethodGet: path.Get, http.MethodPost: path.Post, http.MethodPut: path.Put, http.MethodPatch: path.Patch, http.MethodDelete: path.Delete,
	}[method]
	text := &huma.Schema{Type: huma.TypeString}
	if method != http.MethodGet {
		op.Parameters = append(op.Parameters, &huma.Param{Name: "If-Match", In: "header", Description: "Answer 412 unless the record still has this ETag.", Schema: text})
	}
	if ok := op.Responses["200"]; ok != nil {
		ok.Headers = map[string]*huma.Param{"ETag": {Description: "It changes with the record, but not with its usage.", Schema: text}}
	}
}

// PageQuery is exported because huma reads only exported embedded fields.
type PageQuery struct {
	Limit  int    `query:"limit" minimum:"1" maximum:"1000" default:"100"`
	Cursor string `query:"cursor" doc:"The nextCursor of the page before."`
}

func (p *PageQuery) paging() core.Paging { return core.Paging{Limit: p.Limit, Cursor: p.Cursor} }

// orZero lets a body be left out.
func orZero[T any](body *T) *T {
	if body == nil {
		return new(T)
	}
	return body
}
