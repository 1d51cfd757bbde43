package selfservice

import (
	"context"
	"mime"
	"net/http"
	"net/url"

	"github.com/go-chi/chi/v5"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/web"
)

// maxListed bounds a list where the API sets no bound of its own. Only expired
// keys, or a raised maxKeysPerOwner, can bring an owner near it.
const maxListed = 10_000

// none stands for a body that a request or an answer does not have.
type none struct{}

func isNone[T any]() bool {
	_, is := any(new(T)).(*none)
	return is
}

// list mounts the route that lists keys.
func list[Out any](c *collection, most int, shape func([]core.TenantKey) Out) {
	serve(c, core.List, func(ctx context.Context, t *core.Tenant, _ string, _ *none) (out Out, err error) {
		keys, err := t.Keys(ctx, most)
		if err != nil {
			return out, err
		}
		return shape(keys), nil
	})
}

// create mounts the route that creates a key.
func create[In, Out any](c *collection, parse func(*In) (*core.TenantRequest, error), shape func(*core.TenantKey) Out) {
	serve(c, core.Create, func(ctx context.Context, t *core.Tenant, _ string, in *In) (out Out, err error) {
		request, err := parse(in)
		if err != nil {
			return out, err
		}
		k, err := t.Create(ctx, request)
		if err != nil {
			return out, err
		}
		return shape(k), nil
	})
}

// change mounts the route that changes a key.
func change[In, Out any](c *collection, parse func(*In) (*client.KeyChange, error), shape func(*core.TenantKey) Out) {
	serve(c, core.Change, func(ctx context.Context, t *core.Tenant, id string, in *In) (out Out, err error) {
		request, err := parse(in)
		if err != nil {
			return out, err
		}
		k, err := t.Change(ctx, id, request)
		if err != nil {
			return out, err
		}
		return shape(k), nil
	})
}

// revoke mounts the route that revokes a key. An answer of none is a 204.
func revoke[Out any](c *collection, answer Out) {
	serve(c, core.Revoke, func(ctx context.Context, t *core.Tenant, id string, _ *none) (Out, error) {
		return answer, t.Revoke(ctx, id)
	})
}

// route is where an action is served, and how it succeeds.
type route struct {
	action       core.Action
	method, path string
	status       int
}

func (c *collection) route(action core.Action, answers bool) route {
	r := route{action: action, path: c.path + "/{" + c.idParam + "}", status: http.StatusOK}
	switch action {
	case core.List:
		r.method, r.path = http.MethodGet, c.path
	case core.Create:
		r.method, r.path, r.status = http.MethodPost, c.path, http.StatusCreated
	case core.Change:
		r.method = http.MethodPatch
	case core.Revoke:
		r.method = http.MethodDelete
	}
	if !answers {
		r.status = http.StatusNoContent
	}
	return r
}

// serve mounts and describes a route. Its steps are the order of the refusals:
// the address, the credential, the caller's rights, the body, and then the key.
func serve[In, Out any](c *collection, action core.Action, handle func(ctx context.Context, t *core.Tenant, id string, in *In) (Out, error)) {
	answer := func(w http.ResponseWriter, r *http.Request) (out Out, err error) {
		if err := c.admit(w, r); err != nil {
			return out, err
		}
		given, err := c.service.credentialOf(r)
		if err != nil {
			return out, err
		}
		tenant, err := c.authorize(r, action, given)
		if err != nil {
			return out, err
		}
		var in In
		if err := readBody(w, r, given, &in); err != nil {
			return out, err
		}
		return handle(r.Context(), tenant, c.keyID(r), &in)
	}

	at := c.route(action, !isNone[Out]())
	describe[In, Out](c, at)
	c.service.Router.MethodFunc(at.method, at.path, func(w http.ResponseWriter, r *http.Request) {
		switch out, err := answer(w, r); {
		case err != nil:
			c.writeError(w, err)
		case isNone[Out]():
			w.WriteHeader(at.status)
		default:
			web.WriteJSON(w, at.status, out)
		}
	})
}

// keyID undoes the escapes that chi leaves in when it routes by the raw path.
func (c *collection) keyID(r *http.Request) string {
	id := chi.URLParam(r, c.idParam)
	if plain, err := url.PathUnescape(id); err == nil && r.URL.RawPath != "" {
		return plain
	}
	return id
}

// readBody wants JSON to be declared with a cookie, because any site's form can
// post text that happens to parse.
func readBody[In any](w http.ResponseWriter, r *http.Request, given credential, into *In) error {
	if isNone[In]() {
		return nil
	}
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); given.inCookie && r.ContentLength != 0 && kind != "application/json" {
		return web.NewProblem(http.StatusUnsupportedMediaType, "unsupported_media_type", "Content-Type: with the session cookie, send the body as application/json")
	}
	return web.ReadJSON(w, r, web.MaxBody, into)
}
