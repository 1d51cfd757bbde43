package console

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/web"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// explainPage never holds the secret, so that it cannot be shown again.
type explainPage struct {
	Gates    folded[client.Gate]
	Gate, IP string // an empty Gate is the one that last refused the key
	Request  string // a method and a path, for a gate with routes
	Error    string

	Report  *keyReport // nil unless the text named one key
	Cause   *finding   // of the last recorded refusal
	Verdict *verdict
	Sought  *sought // set if it named none, or several
}

type verdict struct {
	Gate                 string
	Code, Detail, Advice string
	Valid                bool
	Steps                []step
	Route                *client.Route
	SkippedRoutes        bool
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
	{client.CodeInsufficientScope, "Has the scopes that are needed"},
	{client.CodeQuotaExceeded, "Within its quotas"},
	{client.CodeRateLimited, "Within its rate limits"},
}

var nearlyAnAddress = regexp.MustCompile(`^\[?[[:xdigit:]]{0,5}([.:/\]]+[[:xdigit:]]{0,5})*$`)

func explain(v *visit) (err error) {
	typed := v.r.PostForm
	page := explainPage{Gate: typed.Get("gate"), IP: strings.TrimSpace(typed.Get("ip"))}
	page.Request = strings.TrimSpace(typed.Get("request"))
	if page.Gates, err = gates.folded(v); err != nil {
		return err
	}
	status := http.StatusOK
	if id := cmp.Or(typed.Get("id"), v.query("id")); v.posted() || id != "" {
		if err := page.answer(v, pasted(typed.Get("key")), id); err != nil {
			p := web.ProblemOf(err)
			status, page.Error = p.Status, sentence(p.Detail)
		}
	}
	if !nearlyAnAddress.MatchString(page.IP) { // it may be the secret, in the wrong box
		page.IP = ""
	}
	if page.Request, _, _ = strings.Cut(page.Request, "?"); !strings.Contains(" "+page.Request, " /") { // so may this, and a query may hold it
		page.Request = ""
	}
	return render(v, status, "explain", "Why was this refused?", page)
}

// answer explains the key that the text names or, with no text, the one with the id.
func (p *explainPage) answer(v *visit, text, id string) (err error) {
	q, found := &core.Question{AtGate: true, Gate: p.Gate}, &sought{id: id}
	if text+id == "" {
		return core.Invalidf("give the key that was refused, its id or its prefix")
	}
	if p.IP != "" {
		if q.IP, err = netip.ParseAddr(p.IP); err != nil {
			return core.Invalidf("give the caller's address as IPv4 or IPv6, without a port, and give the key again")
		}
	}
	if text != "" {
		if found, err = v.seek(text); err != nil {
			return err
		}
	}
	if found.id == "" {
		p.Sought = found
		return nil
	}
	if p.Report, err = v.report(found.id); err != nil {
		return err
	}
	k := &p.Report.Key
	if k.LastRefusal != nil {
		cause, err := v.cause(k)
		if err != nil {
			return err
		}
		p.Cause = &cause
	}
	if found.isSecret {
		q.Secret = text
	}
	q.Gate = cmp.Or(q.Gate, p.likelyGate(k))
	q.Method, q.Target = methodAndTarget(p.Request)
	q.SkipRoutes = p.Request == ""
	if p.Verdict, err = v.judge(q, p.Report); err == nil {
		p.Verdict.SkippedRoutes = q.SkipRoutes && slices.ContainsFunc(p.allGates(), func(g client.Gate) bool { return g.Name == q.Gate && g.Routes != nil })
	}
	return err
}

// methodAndTarget reads "POST /items", or a path alone as a GET.
func methodAndTarget(request string) (method, target string) {
	if method, target, _ = strings.Cut(request, " "); strings.Contains(method, "/") {
		return http.MethodGet, request
	}
	return strings.ToUpper(method), strings.TrimSpace(target)
}

func (p explainPage) allGates() []client.Gate { return slices.Concat(p.Gates.Shown, p.Gates.Folded) }

// HasRoutes reports whether any gate has.
func (p explainPage) HasRoutes() bool {
	return slices.ContainsFunc(p.allGates(), func(g client.Gate) bool { return g.Routes != nil })
}

// likelyGate is the one that last refused a key, or else its keyspace's own, as far as they still exist.
func (p *explainPage) likelyGate(k *client.Key) string {
	all := p.allGates()
	for _, name := range []string{value(value(k.LastRefusal).Gate), k.Keyspace} {
		if slices.ContainsFunc(all, func(g client.Gate) bool { return g.Name == name }) {
			return name
		}
	}
	return fsm.DefaultKeyspace
}

// judge asks about the key's current secret, unless the question has one.
func (v *visit) judge(q *core.Question, r *keyReport) (_ *verdict, err error) {
	d := new(core.Decision)
	if q.Secret != "" {
		err = v.core.Explain(v.ctx, q, d)
	} else {
		err = v.core.ExplainKey(v.ctx, r.Key.ID, q, d)
	}
	if err != nil {
		return nil, err
	}
	return &verdict{Gate: q.Gate, Code: d.Code, Valid: d.Valid(), Detail: sentence(d.Detail()), Advice: advice(q, d, r), Steps: stepsTo(d), Route: d.Route()}, nil
}

func stepsTo(d *core.Decision) (steps []step) {
	const matches = "Matches one of the gate's routes"
	code, state := d.Code, "passed"
	if code == client.CodeUnknownRoute {
		steps, state = []step{{matches, "failed"}}, "skipped"
	} else if route := d.Route(); route != nil {
		if steps = []step{{matches, "passed"}}; route.Public {
			state = "skipped"
		}
	}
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
func advice(q *core.Question, d *core.Decision, r *keyReport) string {
	k := &r.Key
	at := func(ms int64) string { return stamp(core.Time(ms).Time) }
	switch d.Code {
	case client.CodeUnknownRoute:
		return "Letter case and a last slash count. Such a refusal is not recorded for the key, which is not read."
	case client.CodeNotFound:
		return fmt.Sprintf("The key exists, in keyspace %s, but this gate takes keys only from %s.", k.Keyspace, strings.Join(q.Keyspaces, ", "))
	case client.CodeRevoked:
		if d.Key.RevokedAtMs == 0 {
			return "The key was rotated, and this is one of its old secrets. The caller needs the current one."
		}
		return fmt.Sprintf("That was on %s, and is final. The caller needs a new key.", at(d.Key.RevokedAtMs))
	case client.CodeExpired:
		return fmt.Sprintf("That was on %s. A later expiry would bring it back.", at(d.Key.ExpiresAtMs))
	case client.CodeDisabled:
		if d.Key.Disabled {
			return "It can be enabled again on its page."
		}
		if i := slices.IndexFunc(r.Shared, func(l level) bool { return l.Disabled }); i > 0 {
			return r.Shared[i].disabledText()
		}
		return "Its owner is disabled, and with it all of the owner's keys."
	case client.CodeForbiddenIP:
		if !q.IP.IsValid() {
			return "The key works only from certain addresses. Give the caller's address to check the rest."
		}
		return fmt.Sprintf("%s is not among the key's allowed addresses.", q.IP)
	case client.CodeInsufficientScope:
		asker := "gate"
		if d.Route() != nil {
			asker = "route"
		}
		return fmt.Sprintf("The %s needs %s. The key has %s.", asker, strings.Join(q.Scopes, ", "), cmp.Or(strings.Join(d.Scopes(), ", "), "no scopes"))
	case client.CodeQuotaExceeded, client.CodeRateLimited:
		return whoseLimit(d) + limitAdvice(q, d)
	}
	if d.Key == nil {
		return "The route is public, so no key is read."
	}
	if k.LastRefusal != nil {
		return "A request with this key would pass this gate now. For what happened earlier, see the recorded refusals above."
	}
	return "A request with this key would pass this gate now. If one was refused, it may have had another key, gone to another gate, or carried the key in a header that the gate does not read."
}

// whoseLimit is empty for a key with no parents, where the page leaves no doubt.
func whoseLimit(d *core.Decision) string {
	r := limiter.Binding(d.Rules)
	if r == nil || len(d.Key.Parents()) == 0 {
		return ""
	}
	switch owner, _ := d.Key.OwnerOf(r); owner {
	case "":
		return "It belongs to the key. "
	case d.Key.Owner:
		return "It belongs to the key's own owner. "
	default:
		return fmt.Sprintf("It belongs to the owner above, %s. ", owner)
	}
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
