package console

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/web"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// explainPage never holds the secret, so that it cannot be shown again.
type explainPage struct {
	Gates    []string
	Gate, IP string
	Error    string
	Verdict  *verdict
}

type verdict struct {
	Code, Detail, Advice string
	Valid                bool
	Key                  *fsm.Key // nil if no keyspace has it
	Steps                []step
	Limits               []client.Usage
}

// step is one of the checks that a decision makes.
type step struct {
	Text  string
	State string // passed, failed or skipped
}

// checks are in the order of a decision, each with the code of its failure.
var checks = []struct{ code, text string }{
	{client.CodeNotFound, "Known to this gate"},
	{client.CodeRevoked, "Not revoked"},
	{client.CodeExpired, "Not expired"},
	{client.CodeDisabled, "Enabled"},
	{client.CodeForbiddenIP, "From an allowed address"},
	{client.CodeInsufficientScope, "Has the gate's scopes"},
	{client.CodeQuotaExceeded, "Within its quotas"},
	{client.CodeRateLimited, "Within its rate limits"},
}

var nearlyAnAddress = regexp.MustCompile(`^\[?[[:xdigit:]]{0,5}([.:/\]]+[[:xdigit:]]{0,5})*$`)

func explain(v *visit) (err error) {
	typed := v.r.PostForm
	page := explainPage{Gate: cmp.Or(typed.Get("gate"), fsm.DefaultKeyspace), IP: strings.TrimSpace(typed.Get("ip"))}
	if page.Gates, err = gates.names(v); err != nil {
		return err
	}
	status := http.StatusOK
	if v.posted() {
		if page.Verdict, err = v.judge(pasted(typed.Get("key")), page.Gate, page.IP); err != nil {
			p := web.ProblemOf(err)
			status, page.Error = p.Status, sentence(p.Detail)
		}
	}
	if !nearlyAnAddress.MatchString(page.IP) { // it may be the secret, in the wrong box
		page.IP = ""
	}
	return render(v, status, "explain", "Why was this refused?", page)
}

func (v *visit) judge(secret, gate, ip string) (_ *verdict, err error) {
	q, d := &core.Question{AtGate: true, Gate: gate, Secret: secret}, new(core.Decision)
	if secret == "" {
		return nil, core.Invalidf("paste the key that was refused")
	}
	if ip != "" {
		if q.IP, err = netip.ParseAddr(ip); err != nil {
			return nil, core.Invalidf("give the caller's address as IPv4 or IPv6, without a port, and paste the key again")
		}
	}
	if err := v.core.Explain(v.ctx, q, d); err != nil {
		return nil, err
	}
	out := &verdict{Code: d.Code, Valid: d.Valid(), Detail: sentence(d.Detail()), Key: d.Key, Steps: stepsTo(d.Code)}
	if out.Key == nil {
		if out.Key, err = v.keyWithSecret(secret); err != nil {
			return nil, err
		}
	}
	out.Advice = advice(q, d, out.Key)
	for _, l := range d.Answer().Limits {
		if l.Shared {
			l.Name += " (the owner's)"
		}
		out.Limits = append(out.Limits, client.Usage{Name: l.Name, Limit: l.Limit, Used: l.Limit - l.Remaining, Remaining: l.Remaining, ResetAt: l.ResetAt, Window: l.Window, Unit: l.Unit})
	}
	return out, nil
}

func stepsTo(code string) (steps []step) {
	state := "passed"
	for _, check := range checks {
		if check.code == code {
			steps, state = append(steps, step{check.text, "failed"}), "skipped"
			continue
		}
		steps = append(steps, step{check.text, state})
	}
	return steps
}

// advice tells an operator what the key's holder is not told.
func advice(q *core.Question, d *core.Decision, k *fsm.Key) string {
	at := func(ms int64) string { return stamp(core.Time(ms).Time) }
	if k == nil {
		return "No key in any keyspace has this secret. It may have been cut short when it was copied, or belong to another cluster."
	}
	switch d.Code {
	case client.CodeNotFound:
		return fmt.Sprintf("The key exists, in keyspace %s, but this gate takes keys only from %s.", k.Keyspace, strings.Join(q.Keyspaces, ", "))
	case client.CodeRevoked:
		if k.RevokedAtMs == 0 {
			return "The key was rotated, and this is one of its old secrets. The caller needs the current one."
		}
		return fmt.Sprintf("That was on %s, and is final. The caller needs a new key.", at(k.RevokedAtMs))
	case client.CodeExpired:
		return fmt.Sprintf("That was on %s. A later expiry would bring it back.", at(k.ExpiresAtMs))
	case client.CodeDisabled:
		if !k.Disabled {
			return "Its owner is disabled, and with it all of the owner's keys."
		}
		return "It can be enabled again on its page."
	case client.CodeForbiddenIP:
		if !q.IP.IsValid() {
			return "The key works only from certain addresses. Give the caller's address to check the rest."
		}
		return fmt.Sprintf("%s is not among the key's allowed addresses.", q.IP)
	case client.CodeInsufficientScope:
		return fmt.Sprintf("The gate needs %s. The key has %s.", strings.Join(q.Scopes, ", "), cmp.Or(strings.Join(d.Scopes(), ", "), "no scopes"))
	case client.CodeQuotaExceeded, client.CodeRateLimited:
		return limitAdvice(q, d)
	}
	return "A request with this key would pass now. If one was refused, it may have met a rate limit, or carried the key in a header that the gate does not read."
}

func limitAdvice(q *core.Question, d *core.Decision) string {
	r := limiter.Binding(d.Rules)
	cost := number(r.Due(q.Cost))
	if unit := r.Unit(); unit != "" {
		cost += " " + unit
	}
	switch {
	case r.Need(q.Cost) > r.Size:
		return fmt.Sprintf("A request here costs %s, and the whole limit is %s, so waiting will not help: raise the limit.", cost, number(r.Size))
	case r.Reason == limiter.OnHold || r.Window == limiter.Concurrent:
		return "Requests that are still running hold the rest. There may be room when they close."
	case d.Code == client.CodeRateLimited:
		return fmt.Sprintf("The caller has to slow down. There is room again in %d s.", d.RetryAfter())
	case d.RetryAfter() == 0:
		return fmt.Sprintf("A request here costs %s. Credits never reset, so waiting will not help: raise the limit.", cost)
	}
	return fmt.Sprintf("A request here costs %s. The caller can wait for the quota to reset, or you can raise it.", cost)
}
