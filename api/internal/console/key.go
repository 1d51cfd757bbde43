package console

import (
	"net/http"
	"net/url"
	"slices"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/web"
	"github.com/keytoll/keytoll/fsm"
)

const recentEvents = 10

func (v *visit) keyHolder(k *client.Key) (*holder, error) {
	tier, err := v.tier(value(k.Tier))
	return &holder{own: k.Limits, tier: tier, usage: k.Usage, mend: func(u client.Usage, isOwn bool) []link {
		switch path := keyPath(k.ID); {
		case k.RevokedAt != nil:
			return nil
		case !isOwn:
			return v.offer(link{Text: "Override", Path: path + "/edit"})
		case isCredits(u):
			return v.offer(link{Text: "Top up", Path: withQuery(path+"/top-up", url.Values{"limit": {u.Name}})})
		default:
			return v.offer(link{Text: "Change", Path: path + "/edit"})
		}
	}}, err
}

// keyReport is what a key's page and "Why refused?" both say of it.
type keyReport struct {
	Key      client.Key
	Plan     string // its owner's
	Own      []meter
	Shared   []level
	Standing standing
	Refusals refusals
	days     []client.HistoryDay
}

func (v *visit) report(id string) (*keyReport, error) {
	k, err := v.core.Key(v.ctx, id)
	if err != nil {
		return nil, err
	}
	v.keyspace = k.Keyspace
	days, err := v.core.KeyUsage(v.ctx, k.ID, core.Paging{})
	if err != nil {
		return nil, err
	}
	h, err := v.keyHolder(k)
	if err != nil {
		return nil, err
	}
	r := &keyReport{Key: *k, Own: h.meters(), Refusals: refusalsOf(days.Data, k.LastRefusal), days: days.Data}
	markTrials(r.Own, r.days, "the key's")
	findings := v.keyBlocks(k, r.Own)
	if k.Owner != nil && k.RevokedAt == nil {
		a, err := v.core.Account(v.ctx, fsm.OwnerName{Keyspace: k.Keyspace, Owner: *k.Owner})
		if err != nil {
			return nil, err
		}
		if r.Shared, err = v.levels(a); err != nil {
			return nil, err
		}
		r.Plan, findings = a.Plan, append(findings, v.ownerBlocks(r.Shared)...)
	}
	markBinding(r.Own, binding(*k))
	for _, l := range r.Shared {
		markBinding(l.Meters, binding(*k))
	}
	more, err := v.lingering(k, len(findings) > 0)
	r.Standing = standingOf(slices.Concat(findings, more))
	return r, err
}

type keyPage struct {
	*keyReport
	CanDisable bool
	Units      []unitUse
	Chart      chart
	Events     []event
	MoreEvents bool
}

func showKey(v *visit) error {
	r, err := v.report(v.r.PathValue("id"))
	if err != nil {
		return err
	}
	page := keyPage{keyReport: r, Units: unitsOf(r.days, nil)}
	if page.CanDisable, err = v.canDisable(r.Key.Keyspace); err != nil {
		return err
	}
	if page.Chart, err = historyChart(r.days); err != nil {
		return err
	}
	events, next, err := v.trail(core.AuditFilter{KeyID: r.Key.ID}, core.Paging{Limit: recentEvents})
	if err != nil {
		return err
	}
	page.Events, page.MoreEvents = events, next != nil
	return render(v, http.StatusOK, "key", label(r.Key), page)
}

func (v *visit) canDisable(keyspace string) (bool, error) {
	ks, err := v.core.Keyspace(v.ctx, keyspace)
	if err != nil && !isNotFound(err) { // a revoked key can outlive its keyspace
		return false, err
	}
	return ks != nil && *ks.AllowDisable, nil
}

func isNotFound(err error) bool { return web.ProblemOf(err).Status == http.StatusNotFound }
