package gateway

import (
	"context"
	"net/http"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/headers"
	"github.com/keytoll/keytoll/api/internal/web"
)

func (g *Gateway) forwardAuth(w http.ResponseWriter, r *http.Request) {
	g.serveCheck(w, r, r.URL.Path[len(forwardAuthPath):], true)
}

func (g *Gateway) authRequest(w http.ResponseWriter, r *http.Request) {
	g.serveCheck(w, r, r.URL.Path[len(authRequestPath):], false)
}

func (g *Gateway) serveCheck(w http.ResponseWriter, r *http.Request, rest string, isForward bool) {
	if r.ContentLength != 0 && r.ProtoMajor == 1 {
		// A gateway may announce its client's body and never send it. The answer
		// must not wait for that body, and the start of the next check must not be
		// taken for it: a client could make the remainder read as GET /healthz.
		w.Header().Set("Connection", "close")
	}
	gate, _, _ := strings.Cut(rest, "/")
	if denial := g.check(r.Context(), &core.Question{Gate: gate, Headers: r.Header, Query: r.URL.RawQuery, IP: g.Proxies.Client(r)}, w.Header()); denial != nil {
		writeDenial(w, denial, isForward)
		return
	}
	w.WriteHeader(http.StatusOK)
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

// check asks a gate about a request's headers, and sets those of the answer.
// It returns nil only if the key passed.
func (g *Gateway) check(ctx context.Context, q *core.Question, answer http.Header) *web.Problem {
	q.AtGate = true
	d, denial := g.decide(ctx, q)
	defer release(d)
	if denial == nil {
		if d.Stale {
			answer.Set("X-Keytoll-Stale", "true")
		}
		if len(d.Rules) > 0 {
			headers.SetLimits(answer, d.AppendHeaderLimits(make([]headers.Limit, 0, 4)))
		}
		if d.Valid() {
			setIdentity(answer, d)
			return nil
		}
		denial = web.NewProblem(headers.Status(d.Code), d.Code, d.Detail())
		denial.RetryAfter = d.RetryAfter()
	}
	answer.Set("X-Keytoll-Code", denial.Code)
	denial.SetHeaders(answer, d.Presented)
	return denial
}

// setIdentity sends every header, never empty, so that a gateway always
// overwrites a client's own copy.
func setIdentity(h http.Header, d *core.Decision) {
	k := d.Key
	values := []string{d.Code, k.ID, k.Keyspace, headers.Text(k.Owner), headers.Text(d.Tier), scopesText(d), headers.Text(d.HoldID())}
	for i, name := range [...]string{"X-Keytoll-Code", "X-Key-Id", "X-Key-Keyspace", "X-Key-Owner", "X-Key-Tier", "X-Key-Scopes", "X-Key-Hold"} {
		h[name] = values[i : i+1 : i+1]
	}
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
