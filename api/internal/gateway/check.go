package gateway

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/decisionlog"
	"github.com/keytoll/keytoll/api/internal/headers"
	"github.com/keytoll/keytoll/api/internal/web"
)

func (g *Gateway) forwardAuth(w http.ResponseWriter, r *http.Request) {
	g.serveCheck(w, r, forwardAuthPath, true)
}

func (g *Gateway) authRequest(w http.ResponseWriter, r *http.Request) {
	g.serveCheck(w, r, authRequestPath, false)
}

func (g *Gateway) serveCheck(w http.ResponseWriter, r *http.Request, prefix string, isForward bool) {
	if r.ContentLength != 0 && r.ProtoMajor == 1 {
		// A gateway may announce its client's body and never send it. The answer
		// must not wait for that body, and the start of the next check must not be
		// taken for it: a client could make the remainder read as GET /healthz.
		w.Header().Set("Connection", "close")
	}
	gate, _, _ := strings.Cut(r.URL.Path[len(prefix):], "/")
	var passed headers.Fields
	q := &core.Question{Gate: gate, Headers: r.Header, Query: r.URL.RawQuery, IP: g.Proxies.Client(r)}
	// Where the URL spells the gate in another way, the client's path cannot be told from it.
	if rest, ok := strings.CutPrefix(r.RequestURI, r.URL.Path[:len(prefix)+len(gate)]); ok && !strings.HasPrefix(rest, "%") {
		q.Check = headers.Check{Method: r.Method, Rest: rest, Host: r.Host, IsForward: isForward}
	}
	if denial := g.check(r.Context(), q, &passed, w.Header()); denial != nil {
		writeDenial(w, denial, isForward)
	} else if lane, ok := w.(fieldWriter); ok {
		lane.WriteFields(http.StatusOK, passed)
	} else {
		passed.SetIn(w.Header())
		w.WriteHeader(http.StatusOK)
	}
}

// fieldWriter is the lane's writer, which takes headers without a map.
type fieldWriter interface {
	WriteFields(status int, more headers.Fields)
}

func writeDenial(w http.ResponseWriter, denial *web.Problem, isForward bool) {
	switch {
	case isForward:
		denial.WriteBody(w)
	case denial.Status == http.StatusTooManyRequests:
		// nginx turns any denial but 401 and 403 into a 500.
		w.Header().Set("X-Keytoll-Status", "429")
		w.WriteHeader(http.StatusForbidden)
	default:
		w.WriteHeader(denial.Status) // a body would end nginx's keep-alive
	}
}

// WriteUndecided answers a request on which Serve panicked.
func WriteUndecided(w http.ResponseWriter, r *http.Request) {
	writeDenial(w, undecided(w.Header()), !strings.HasPrefix(r.URL.Path, authRequestPath))
}

func undecided(answer http.Header) *web.Problem {
	p := web.NewProblem(http.StatusServiceUnavailable, client.ProblemUnavailable, "the node failed while deciding; its log has the cause")
	answer.Set("X-Keytoll-Code", p.Code)
	p.SetHeaders(answer, false)
	return p
}

// check asks a gate about a request's headers. It returns nil only if the key
// passed, and the answer's headers are then in fields. A denial's are in denied.
func (g *Gateway) check(ctx context.Context, q *core.Question, fields *headers.Fields, denied http.Header) *web.Problem {
	q.AtGate = true
	d, denial := g.decide(ctx, decisionlog.Check, q.Headers, q)
	defer d.Release()
	if denial == nil {
		if d.Stale {
			fields.Add("X-Keytoll-Stale", "true")
		}
		if len(d.Rules) > 0 {
			fields.AddLimits(d.AppendHeaderLimits(make([]headers.Limit, 0, 4)))
		}
		if d.Valid() {
			addIdentity(fields, d)
			if d.HasRoute() && strings.HasPrefix(q.Check.Rest, "/") {
				dropUnseenOverrides(fields, q.Headers)
			}
			return nil
		}
		denial = web.NewProblem(headers.Status(d.Code), d.Code, d.Detail())
		denial.RetryAfter = d.RetryAfter()
	}
	fields.Add("X-Keytoll-Code", denial.Code)
	fields.SetIn(denied)
	denial.SetHeaders(denied, d.Presented)
	return denial
}

var everyOverride = strings.Join(headers.OverrideHeaders[:], ",")

// dropUnseenOverrides is for Envoy over HTTP, which shows a check only the headers that its
// file lists. A method override that the route was not matched with must not reach the backend.
func dropUnseenOverrides(f *headers.Fields, seen http.Header) {
	names := headers.OverrideHeaders
	unseen := slices.DeleteFunc(names[:], func(name string) bool { return len(seen[name]) > 0 })
	if len(unseen) == len(names) {
		f.Add("X-Envoy-Auth-Headers-To-Remove", everyOverride)
	} else if len(unseen) > 0 {
		f.Add("X-Envoy-Auth-Headers-To-Remove", strings.Join(unseen, ","))
	}
}

// addIdentity sends every header, never empty, so that a gateway always
// overwrites a client's own copy.
func addIdentity(f *headers.Fields, d *core.Decision) {
	f.Add("X-Keytoll-Code", d.Code)
	if d.Key == nil { // a public route
		for _, name := range [...]string{"X-Key-Id", "X-Key-Keyspace", "X-Key-Owner", "X-Key-Tier", "X-Key-Scopes", "X-Key-Hold"} {
			f.Add(name, headers.Text(""))
		}
		return
	}
	f.Add("X-Key-Id", d.Key.ID)
	f.Add("X-Key-Keyspace", d.Key.Keyspace)
	f.Add("X-Key-Owner", headers.Text(d.Key.Owner))
	f.Add("X-Key-Tier", headers.Text(d.Tier))
	f.Add("X-Key-Scopes", scopesText(d))
	f.Add("X-Key-Hold", headers.Text(d.HoldID()))
}

func scopesText(d *core.Decision) string {
	switch scopes := d.Scopes(); len(scopes) {
	case 0:
		return headers.Text("")
	case 1:
		return headers.Text(scopes[0])
	default:
		var text strings.Builder
		for i, scope := range scopes {
			if i > 0 {
				text.WriteByte(' ')
			}
			text.WriteString(headers.Text(scope))
		}
		return text.String()
	}
}
