package console

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/fsm"
)

const (
	// mostFindings keeps an owner with many failing keys from burying its page.
	mostFindings = 6
	mostUses     = 3
	// staleAfter is when a refusal stops being news.
	staleAfter = 7 * 24 * time.Hour
	// recursFor is how long it stays news although later requests were admitted.
	recursFor = 24 * time.Hour
)

// gravity is how much a finding matters.
type gravity int

const (
	mended   gravity = iota // it refused the latest request, and would not refuse the next
	troubled                // some requests are refused
	blocked
)

// finding is one reason for refusals, with the forms that would mend it.
type finding struct {
	gravity gravity
	Key     *client.Key // set on an owner's page, where the finding is about one key
	Text    string
	Actions []link
}

// standing answers "why is this blocked, and what do I do?" at the top of a page.
type standing struct {
	Tone, Title string
	Findings    []finding
}

func standingOf(findings []finding) standing {
	slices.SortStableFunc(findings, func(a, b finding) int { return cmp.Compare(b.gravity, a.gravity) })
	s := standing{Tone: "good", Title: "Not blocked", Findings: findings[:min(len(findings), mostFindings)]}
	switch {
	case len(findings) == 0:
	case findings[0].gravity == blocked:
		s.Tone, s.Title = "bad", "Blocked"
	case findings[0].gravity == troubled:
		s.Tone, s.Title = "warning", "Some requests are refused"
	}
	return s
}

// offer leaves out the forms for a visitor who may not send them.
func (v *visit) offer(forms ...link) []link {
	return slices.DeleteFunc(forms, func(l link) bool { return !v.mayOpen(l.Path) })
}

// spentLimits has a finding for each enforced limit that has nothing left, or too little for the requests that it gets.
func (v *visit) spentLimits(meters []meter, whose string) (findings []finding) {
	for _, m := range meters {
		if m.Soft() || m.Remaining > 0 && m.TooLittleFor == 0 {
			continue
		}
		f := finding{gravity: blocked, Text: fmt.Sprintf("%s limit “%s”, %s, ", whose, m.Name, m.Size()), Actions: m.Actions}
		state := "is used up."
		if m.TooLittleFor > 0 {
			state = fmt.Sprintf("has %s left, and refused a request for %s.", number(m.Remaining), amount(m.TooLittleFor, m.Unit))
		}
		switch {
		case m.Limit == 0:
			f.Text += "admits nothing."
		case m.Window == "concurrent":
			f.gravity, f.Text = troubled, f.Text+"is full. There is room again when a hold ends."
		case m.TooLittleFor > m.Limit:
			f.Text += state + " That is more than the whole limit, so waiting will not help."
		case m.Held > 0 && m.Used+m.Lost < m.Limit && m.TooLittleFor == 0:
			f.gravity, f.Text = troubled, f.Text+"has nothing free, since open holds have set the rest aside. There may be room when they end."
		case isCredits(m.Usage):
			f.Text += state + " Credits never reset, so waiting will not help."
		case isCalendar(m.Window):
			f.Text += state + fmt.Sprintf(" It resets %s, on %s.", relative(time.Until(m.ResetAt.Time)), stamp(m.ResetAt.Time))
		default:
			f.gravity, f.Text = troubled, f.Text+"is full at this moment. The caller has to slow down."
		}
		if m.Unit != "" {
			f.gravity = troubled
			f.Text += fmt.Sprintf(" It refuses only requests that use %s%s.", m.Unit, v.usesOf(m.Unit))
		}
		findings = append(findings, f)
	}
	return findings
}

// usesOf names the first few gates and routes that spend a unit in the page's keyspace, for a visitor who may read gates.
// It is only a hint, so it is left out if they cannot be read.
func (v *visit) usesOf(unit client.Unit) string {
	if !v.operator.May(core.ReadPolicy.OfCluster(), "") {
		return ""
	}
	uses, err := v.core.UsesOfUnit(v.ctx, v.keyspace, string(unit), mostUses)
	if err != nil || len(uses) == 0 {
		return ""
	}
	return ", such as " + strings.Join(uses, ", or ")
}

func isCalendar(window string) bool {
	return slices.Contains([]string{"day", "week", "month", "year"}, window)
}

// keyBlocks finds what refuses one key, leaving aside its owner.
func (v *visit) keyBlocks(k *client.Key, own []meter) []finding {
	f, path := finding{gravity: blocked}, keyPath(k.ID)
	switch {
	case k.RevokedAt != nil:
		f.Text = fmt.Sprintf("The key was revoked on %s. That is final, so the caller needs another key.", stamp(k.RevokedAt.Time))
	case k.Status == string(fsm.Expired):
		f.Text, f.Actions = fmt.Sprintf("The key expired on %s.", stamp(k.ExpiresAt.Time)), v.offer(link{Text: "Extend it", Path: path + "/edit"})
	case !k.Enabled:
		f.Text, f.Actions = "The key is disabled.", v.offer(link{Text: "Enable the key", Path: path + "/enable"})
	default:
		return v.spentLimits(own, "The key's")
	}
	return []finding{f}
}

// lastRefused reports whether the latest request of a key or an owner was refused, and is recent.
func lastRefused(r *client.Refusal, usedAt *client.Time) bool {
	return r != nil && time.Since(r.At.Time) < staleAfter && (usedAt == nil || !r.At.Before(usedAt.Time))
}

// lingering explains a key's latest refusal where its state does not: a gate may
// need a scope, or a request more than is left. covered says that a block has been found already.
func (v *visit) lingering(k *client.Key, covered bool) ([]finding, error) {
	r := k.LastRefusal
	if r == nil || time.Since(r.At.Time) >= staleAfter || k.RevokedAt != nil {
		return nil, nil
	}
	f, err := v.cause(k)
	// A caller that lacks one route's scope, or is too fast at times, is admitted in between.
	recurs := f.gravity == troubled && time.Since(r.At.Time) < recursFor && (r.Limit == nil || !covered)
	if err != nil || !recurs && (covered || !lastRefused(r, k.LastUsedAt)) {
		return nil, err
	}
	f.Text = fmt.Sprintf("A request was refused %s (%s). %s", relative(time.Until(r.At.Time)), r.Code, f.Text)
	return []finding{f}, nil
}

func (v *visit) ownerStanding(a *core.Account, levels []level) (standing, error) {
	findings := v.ownerBlocks(levels)
	covered, refusedKeys := len(findings) > 0, 0
	if a.ActiveKeys == 0 && *a.Enabled && !a.DisabledAbove && a.Children == 0 {
		newKey := withQuery(home+"new-key", url.Values{"keyspace": {a.Keyspace}, "owner": {a.Owner.Owner}})
		findings = append(findings, finding{gravity: blocked, Text: "The owner has no active key.", Actions: v.offer(link{Text: "Create a key", Path: newKey})})
	}
	for i := range a.RecentKeys {
		k := &a.RecentKeys[i]
		active := k.Status == string(fsm.Active)
		if !active && !lastRefused(k.LastRefusal, k.LastUsedAt) && a.ActiveKeys > 0 {
			continue // a retired key that nobody sends is no trouble
		}
		h, err := v.keyHolder(k)
		if err != nil {
			return standing{}, err
		}
		found := v.keyBlocks(k, h.meters())
		if active && slices.ContainsFunc(found, func(f finding) bool { return f.gravity == blocked }) {
			refusedKeys++
		}
		more, err := v.lingering(k, covered || len(found) > 0)
		if err != nil {
			return standing{}, err
		}
		for _, f := range append(found, more...) {
			f.Key, f.gravity = k, min(f.gravity, troubled)
			findings = append(findings, f)
		}
	}
	if !v.operator.May(core.ReadKeys, a.Keyspace) {
		findings = withoutKeys(findings)
	}
	if refusedKeys > 0 && refusedKeys == a.ActiveKeys && a.Children == 0 {
		findings = append(findings, finding{gravity: blocked, Text: "Every active key has used up a limit of its own."})
	}
	return standingOf(findings), nil
}

// withoutKeys is for a visitor who may read owners only. A finding about a key tells its name, scopes, addresses or limits.
func withoutKeys(findings []finding) []finding {
	if slices.ContainsFunc(findings, func(f finding) bool { return f.Key != nil && f.gravity > mended }) {
		findings = append(findings, finding{gravity: troubled, Text: "There is trouble with some of its keys. To see it, you need the scope read or keys."})
	}
	return slices.DeleteFunc(findings, func(f finding) bool { return f.Key != nil })
}
