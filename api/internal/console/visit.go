package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/web"
	"github.com/keytoll/keytoll/fsm"
)

const (
	// anyone is the scope of a page that needs no sign-in.
	anyone = ""

	maxOpenForm = 8 << 10
	// maxForm holds the largest key twice, as an edit sends it, with every byte escaped.
	maxForm = 512 << 10
)

// visit is one request, and who made it.
type visit struct {
	*console
	w   http.ResponseWriter
	r   *http.Request
	ctx context.Context

	session session
	actor   fsm.Actor // the zero value until the visitor is known
	admin   bool
}

func (s *console) handler(scope string, serve func(*visit) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		v := &visit{console: s, w: w, r: r, ctx: r.Context()}
		err := v.admit(scope)
		if err == nil {
			err = serve(v)
		}
		if err != nil {
			v.fail(err)
		}
	})
}

// admit checks the visitor's scope, and only then reads the form.
func (v *visit) admit(scope string) error {
	if scope == anyone {
		return v.readForm(maxOpenForm)
	}
	if err := v.identify(scope); err != nil {
		return err
	}
	if scope == core.ScopeAdmin && !v.admin {
		return fsm.Faultf(fsm.FaultForbidden, "You are signed in with a key that can only read. To change anything, sign in with an admin key.")
	}
	return v.readForm(maxForm)
}

// identify puts the session's credential to the core, on every request, so
// that a session ends with its key.
func (v *visit) identify(scope string) (err error) {
	var signedIn bool
	if v.session, signedIn = openCookie[session](v, sessionCookie); !signedIn {
		return fsm.Faultf(fsm.FaultUnauthorized, "not signed in")
	}
	ip := v.proxies.Client(v.r)
	if v.session.Root {
		v.actor, err = v.core.Operator(v.ctx, v.rootToken, scope, ip)
		v.admin = err == nil
		return err
	}
	var d core.Decision
	v.actor, err = v.core.KeyActor(v.ctx, &core.Question{
		Secret: v.session.Secret, Keyspaces: []string{fsm.OperatorKeyspace}, Scopes: []string{core.ScopeRead}, Cost: 1, IP: ip,
	}, &d)
	if err == nil {
		// A write checks this scope again, when it is applied.
		v.actor.Scope, v.admin = scope, slices.Contains(d.Scopes(), core.ScopeAdmin)
	}
	return err
}

func (v *visit) posted() bool { return v.r.Method == http.MethodPost }

func (v *visit) readForm(most int64) error {
	if !v.posted() {
		return nil
	}
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, most)
	err := v.r.ParseForm()
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return web.NewProblem(http.StatusRequestEntityTooLarge, client.ProblemTooLarge,
			fmt.Sprintf("The form holds more than %d KB, so nothing was done. Go back and shorten it.", most>>10))
	}
	if err != nil {
		return web.NewProblem(http.StatusBadRequest, client.ProblemMalformed, "The form did not arrive whole, so nothing was done. Go back and send it again.")
	}
	return nil
}

func (v *visit) query(name string) string { return v.r.URL.Query().Get(name) }

func (v *visit) redirect(to string) error {
	http.Redirect(v.w, v.r, to, http.StatusSeeOther)
	return nil
}

// isSelf reports whether the visitor is signed in with a key.
func (v *visit) isSelf(id string) bool { return v.actor.Name == keyActor+id }

type problemPage struct {
	Detail      string
	Unavailable bool
	SignedIn    bool
	Sent        bool // a form came with the request
	Nodes       []node
}

// fail answers with what went wrong, and the way on from there.
func (v *visit) fail(err error) {
	p := web.ProblemOf(err)
	if p.Status == http.StatusUnauthorized {
		v.askToSignIn()
		return
	}
	page := problemPage{
		Detail: sentence(p.Detail), Unavailable: p.Status == http.StatusServiceUnavailable,
		SignedIn: v.actor.Name != "", Sent: v.posted(),
	}
	title := "That did not work"
	switch p.Status {
	case http.StatusNotFound:
		title = "Not found"
	case http.StatusForbidden:
		title = "Not allowed"
	case http.StatusServiceUnavailable:
		title = "This node cannot answer"
		if page.SignedIn {
			page.Nodes = nodesOf(v.core.Cluster(v.ctx))
		}
	}
	p.SetHeaders(v.w.Header(), false)
	if err := render(v, p.Status, "problem", title, page); err != nil {
		http.Error(v.w, page.Detail, p.Status)
	}
}

// withQuery adds the values that are not empty to a path.
func withQuery(path string, values url.Values) string {
	for name := range values {
		if values.Get(name) == "" {
			values.Del(name)
		}
	}
	return strings.TrimSuffix(path+"?"+values.Encode(), "?")
}
