package gateway

import (
	"context"
	"net/http"
	"net/netip"
	"strings"

	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/headers"
	"github.com/keytoll/keytoll/api/internal/web"
)

const (
	forwardAuthPath = "/v1/forward-auth/"
	authRequestPath = "/v1/auth-request/"
)

// ServeCheck answers a gateway check, and reports false if the request is not
// one. It comes before the router, which refuses methods that it does not know.
func (g *Gateway) ServeCheck(w http.ResponseWriter, r *http.Request) bool {
	rest, isForward := strings.CutPrefix(r.URL.Path, forwardAuthPath)
	if !isForward {
		var isNginx bool
		if rest, isNginx = strings.CutPrefix(rest, authRequestPath); !isNginx {
			return false
		}
	}
	if r.ContentLength != 0 {
		// Or the answer would wait for a body that a gateway may announce and never send.
		_ = http.NewResponseController(w).EnableFullDuplex()
	}
	gate, _, _ := strings.Cut(rest, "/")
	switch denial := g.check(r.Context(), gate, r.Header, g.Proxies.Client(r), w.Header()); {
	case denial == nil:
		w.WriteHeader(http.StatusOK)
	case isForward:
		denial.WriteBody(w)
	case denial.Status == http.StatusTooManyRequests:
		// nginx turns any denial but 401 and 403 into a 500.
		w.Header().Set("X-Keytoll-Status", "429")
		w.WriteHeader(http.StatusForbidden)
	default:
		w.WriteHeader(denial.Status) // a body would end nginx's keep-alive
	}
	return true
}

// check asks a gate about a request's headers, and sets those of the answer.
// It returns nil only if the key passed.
func (g *Gateway) check(ctx context.Context, gate string, request http.Header, ip netip.Addr, answer http.Header) *web.Problem {
	d, denial := g.decide(ctx, &core.Question{AtGate: true, Gate: gate, Headers: request, IP: ip})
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
	values := []string{d.Code, k.ID, k.Keyspace, headers.Text(k.Owner), headers.Text(k.Tier), scopesText(d)}
	for i, name := range [...]string{"X-Keytoll-Code", "X-Key-Id", "X-Key-Keyspace", "X-Key-Owner", "X-Key-Tier", "X-Key-Scopes"} {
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
