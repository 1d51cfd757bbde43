package core

import (
	"fmt"
	"net/netip"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/headers"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// Valid reports whether the key may pass.
func (d *Decision) Valid() bool { return d.Code == client.CodeValid }

// Detail words a refusal for the key's holder. It is empty for a key that passed.
func (d *Decision) Detail() string {
	switch d.Code {
	case client.CodeNotFound:
		switch {
		case d.ambiguous:
			return "The request carries two different API keys; send one"
		case !d.Presented:
			return "No API key was given"
		}
		return "The API key is not valid"
	case client.CodeRevoked:
		return "The API key has been revoked"
	case client.CodeExpired:
		return "The API key has expired"
	case client.CodeDisabled:
		return "The API key is disabled"
	case client.CodeForbiddenIP:
		return "The API key may not be used from this address"
	case client.CodeInsufficientScope:
		return fsm.MissingScope(d.missingScope)
	case client.CodeQuotaExceeded:
		r := value(limiter.Binding(d.Rules))
		if r.Reason == limiter.Withheld {
			return fmt.Sprintf("The rest of the quota %q is held by a node that does not answer; try again shortly", r.Name)
		}
		return fmt.Sprintf("The quota %q is used up", r.Name)
	case client.CodeRateLimited:
		return fmt.Sprintf("The rate limit %q is exceeded", value(limiter.Binding(d.Rules)).Name)
	}
	return ""
}

// withheldSeconds is about how long a node that pauses or restarts is away.
const withheldSeconds = 3

// RetryAfter is the seconds until every exceeded limit has room. It is 0 if
// none is exceeded, or if credits are spent, for which waiting does not help.
func (d *Decision) RetryAfter() (seconds int64) {
	if d.Code != client.CodeQuotaExceeded && d.Code != client.CodeRateLimited {
		return 0
	}
	for i := range d.Rules {
		switch r := &d.Rules[i]; {
		case !r.Exceeded:
		case r.Window.IsQuota() && r.Reason == limiter.Withheld:
			seconds = max(seconds, withheldSeconds)
		case r.ResetAtMs == 0:
			return 0
		case r.Window.IsQuota() && d.Keyspace.QuotaRetryAfter > 0:
			seconds = max(seconds, d.Keyspace.QuotaRetryAfter)
		default:
			seconds = max(seconds, secondsUntil(r.ResetAtMs, d.NowMs))
		}
	}
	return seconds
}

// secondsUntil rounds up, to at least 1.
func secondsUntil(atMs, nowMs int64) int64 { return max((atMs-nowMs+999)/1000, 1) }

// Scopes spells out the key's scopes and all that they imply.
func (d *Decision) Scopes() []string {
	if d.Keyspace == nil {
		return d.Key.Scopes
	}
	return d.Keyspace.Expand(d.Key.Scopes)
}

// AppendHeaderLimits appends the limits as the rate-limit headers need them.
func (d *Decision) AppendHeaderLimits(limits []headers.Limit) []headers.Limit {
	for i := range d.Rules {
		r := &d.Rules[i]
		l := headers.Limit{Name: r.Name, Limit: r.Size, Remaining: r.Remaining, WindowSeconds: r.Seconds(), Shared: r.Subject.IsOwner()}
		if r.ResetAtMs != 0 {
			l.ResetSeconds = secondsUntil(r.ResetAtMs, d.NowMs)
		}
		limits = append(limits, l)
	}
	return limits
}

// Answer is the decision as /v1/verify gives it.
func (d *Decision) Answer() *client.Decision {
	a := &client.Decision{
		Valid: d.Valid(), Code: d.Code, Detail: d.Detail(), RetryAfter: optional(d.RetryAfter()), Stale: d.Stale,
		Limits: make([]client.LimitStatus, len(d.Rules)),
	}
	for i := range d.Rules {
		r := &d.Rules[i]
		a.Limits[i] = client.LimitStatus{
			Name: r.Name, Limit: r.Size, Remaining: r.Remaining, ResetAt: OptionalTime(r.ResetAtMs),
			Window: r.WindowText(), Shared: r.Subject.IsOwner(),
		}
	}
	if k := d.Key; k != nil {
		a.Key = &client.Identity{
			ID: k.ID, Keyspace: k.Keyspace, Name: optional(k.Name), Owner: optional(k.Owner), Tier: optional(d.Tier),
			Scopes: orEmpty(k.Scopes), Metadata: metadataOf(k.Metadata), ExpiresAt: OptionalTime(k.ExpiresAtMs),
		}
		if all := d.Scopes(); len(all) > len(k.Scopes) {
			a.Key.Effective = all
		}
	}
	return a
}

var defaultKeyspaces = []string{fsm.DefaultKeyspace}

// NewQuestion checks a request to /v1/verify.
func NewQuestion(r *client.VerifyRequest) (Question, error) {
	q := Question{Secret: r.Key, Keyspaces: defaultKeyspaces, Scopes: r.Scopes}
	if r.Keyspace != "" {
		q.Keyspaces = []string{r.Keyspace}
	}
	var err error
	if r.IP != "" {
		if q.IP, err = netip.ParseAddr(r.IP); err != nil {
			return q, Invalidf("ip: give an IPv4 or IPv6 address, without a port")
		}
	}
	if len(r.Scopes) > maxScopes {
		return q, Invalidf("scopes: ask for at most %d", maxScopes)
	}
	q.Cost, err = parseCost(r.Cost)
	return q, err
}
