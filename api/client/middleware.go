package client

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/keytoll/keytoll/api/internal/headers"
)

// A longer header is refused without asking, so that it cannot turn into a 503.
const maxPresentedKeyBytes = 2048

// Guard is what Middleware asks of each request. Its zero value admits any
// valid key of the keyspace default, at a cost of 1.
type Guard struct {
	Keyspace string
	// Scopes must all be held by the key.
	Scopes []string
	// Cost prices a request. Nil charges 1.
	Cost func(*http.Request) int64
	// Headers says where the key is read from. The default is Authorization, as
	// a Bearer token, and in the keyspace default also X-API-Key.
	Headers []string
	// ClientIP finds the caller's address, for keys with allowed addresses. The
	// default is the connection's peer: set it if that is a proxy.
	ClientIP func(*http.Request) string
	// OnError is told why a request got 503. The default logs to slog.
	OnError func(*http.Request, error)
}

type identityKey struct{}

// IdentityFrom returns the key that Middleware admitted, or nil outside it.
func IdentityFrom(ctx context.Context) *Identity {
	id, _ := ctx.Value(identityKey{}).(*Identity)
	return id
}

// Middleware passes on only the requests whose key the cluster admits, and
// answers the rest as a gateway check does: 401, 403, 429, or 503 when there is
// no decision. The handler finds the key with IdentityFrom, and in X-Key-*
// request headers that replace any the caller sent.
func (c *Client) Middleware(g Guard) func(http.Handler) http.Handler {
	g = g.withDefaults()
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			key, ambiguous := headers.Credential(r.Header, g.Headers)
			d, err := c.decide(r, &g, key, ambiguous)
			if err != nil {
				g.OnError(r, err)
				w.Header().Set("Retry-After", "1")
				deny(w, http.StatusServiceUnavailable, ProblemUnavailable, "API keys cannot be checked just now")
				return
			}
			status := headers.Status(d.Code)
			describe(w.Header(), d, status, key != "" || ambiguous)
			if status != http.StatusOK {
				deny(w, status, d.Code, d.Detail)
				return
			}
			next.ServeHTTP(w, identified(r, d.Key))
		})
	}
}

func (g Guard) withDefaults() Guard {
	g.Scopes, g.Headers = slices.Clone(g.Scopes), slices.Clone(g.Headers)
	for i, name := range g.Headers {
		g.Headers[i] = http.CanonicalHeaderKey(name)
	}
	if len(g.Headers) == 0 {
		g.Headers = []string{"Authorization"}
		if g.Keyspace == "" || g.Keyspace == "default" {
			g.Headers = append(g.Headers, "X-Api-Key")
		}
	}
	if g.ClientIP == nil {
		g.ClientIP = func(r *http.Request) string { return r.RemoteAddr }
	}
	if g.OnError == nil {
		g.OnError = func(r *http.Request, err error) {
			slog.ErrorContext(r.Context(), "keytoll: no decision", "err", err)
		}
	}
	return g
}

func (c *Client) decide(r *http.Request, g *Guard, key string, ambiguous bool) (*Decision, error) {
	switch {
	case ambiguous:
		return &Decision{Code: CodeNotFound, Detail: "The request holds two different API keys"}, nil
	case key == "":
		return &Decision{Code: CodeNotFound, Detail: "An API key is required"}, nil
	case len(key) > maxPresentedKeyBytes || !utf8.ValidString(key):
		// JSON would mend the bad bytes, and so check some other key.
		return &Decision{Code: CodeNotFound, Detail: "The API key is malformed"}, nil
	}
	req := VerifyRequest{Key: key, Keyspace: g.Keyspace, Scopes: g.Scopes, IP: address(g.ClientIP(r))}
	if g.Cost != nil {
		req.Cost = new(g.Cost(r))
	}
	d, err := c.Verify(r.Context(), req)
	if err != nil {
		return nil, err
	}
	status := headers.Status(d.Code)
	if status == http.StatusServiceUnavailable || d.Valid != (status == http.StatusOK) || d.Valid && d.Key == nil {
		return nil, fmt.Errorf("the decision %q is incomplete, or newer than this client", d.Code)
	}
	return d, nil
}

// address drops a port and a zone. What is no address is sent as none, which a
// key with allowed addresses is refused for.
func address(text string) string {
	ip, err := netip.ParseAddr(text)
	if err != nil {
		withPort, err := netip.ParseAddrPort(text)
		if err != nil {
			return ""
		}
		ip = withPort.Addr()
	}
	return ip.WithZone("").Unmap().String()
}

// describe sets the response headers that go with a decision.
func describe(h http.Header, d *Decision, status int, presented bool) {
	h.Set("X-Keytoll-Code", d.Code)
	if d.Stale {
		h.Set("X-Keytoll-Stale", "true")
	}
	if status == http.StatusUnauthorized {
		h.Set("WWW-Authenticate", headers.Challenge(presented))
	}
	if status == http.StatusTooManyRequests && d.RetryAfter != nil {
		h.Set("Retry-After", strconv.FormatInt(max(*d.RetryAfter, 1), 10))
	}
	if status == http.StatusOK || status == http.StatusTooManyRequests {
		limits, now := make([]headers.Limit, len(d.Limits)), time.Now()
		for i, l := range d.Limits {
			limits[i] = headerLimit(l, now)
		}
		headers.SetLimits(h, limits)
	}
}

func headerLimit(l LimitStatus, now time.Time) headers.Limit {
	out := headers.Limit{Name: l.Name, Limit: l.Limit, Remaining: l.Remaining, Shared: l.Shared}
	if l.ResetAt == nil {
		return out
	}
	var window time.Duration
	switch l.Window {
	case "day":
		window = 24 * time.Hour
	case "week":
		window = 7 * 24 * time.Hour
	case "year":
		window = l.ResetAt.Sub(l.ResetAt.AddDate(-1, 0, 0))
	case "month":
		window = l.ResetAt.Sub(l.ResetAt.AddDate(0, -1, 0))
	default:
		window, _ = time.ParseDuration(l.Window) // an unknown window is left out of the headers
	}
	out.WindowSeconds = int64(window / time.Second)
	// The reset is by the cluster's clock, so ours is kept from making nonsense of it.
	longest := window
	if window > time.Hour { // a quota's period can be long: with daylight saving, and after a change of cycle
		longest = 3 * window
	}
	wait := min(max(l.ResetAt.Sub(now), 0), longest)
	out.ResetSeconds = int64((wait + time.Second - 1) / time.Second)
	return out
}

func deny(w http.ResponseWriter, status int, code, detail string) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	// An error here means that the caller has gone.
	_ = json.NewEncoder(w).Encode(Problem{Type: "about:blank", Title: http.StatusText(status), Status: status, Code: code, Detail: detail})
}

// identified returns a copy of r that carries id, and no identity of the caller's making.
func identified(r *http.Request, id *Identity) *http.Request {
	r = r.WithContext(context.WithValue(r.Context(), identityKey{}, id))
	r.Header = r.Header.Clone()
	for name := range r.Header {
		// CGI-style backends read X_Key_Id as X-Key-Id.
		if strings.HasPrefix(strings.ReplaceAll(strings.ToLower(name), "_", "-"), "x-key-") {
			delete(r.Header, name)
		}
	}
	scopes := slices.Clone(id.Scopes)
	if len(id.Effective) > 0 {
		scopes = slices.Clone(id.Effective)
	}
	if len(scopes) == 0 {
		scopes = []string{""}
	}
	for i, scope := range scopes {
		scopes[i] = headers.Text(scope)
	}
	r.Header.Set("X-Key-Id", headers.Text(id.ID))
	r.Header.Set("X-Key-Keyspace", headers.Text(id.Keyspace))
	r.Header.Set("X-Key-Owner", optionalText(id.Owner))
	r.Header.Set("X-Key-Tier", optionalText(id.Tier))
	r.Header.Set("X-Key-Scopes", strings.Join(scopes, " "))
	return r
}

func optionalText(s *string) string {
	if s == nil {
		return headers.Text("")
	}
	return headers.Text(*s)
}
