package console

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/web"
	"github.com/keytoll/keytoll/fsm"
)

type keysPage struct {
	Filter              core.KeyFilter
	Filtered            bool
	Keyspaces, Statuses []string
	Keys                []client.Key
	Pager               pager
}

func listKeys(v *visit) error {
	filter := core.KeyFilter{Text: v.query("q"), Owner: v.query("owner"), Keyspace: v.query("keyspace"), Status: v.query("status")}
	found, err := v.core.Keys(v.ctx, filter, core.Paging{Limit: pageRows, Cursor: v.query("cursor")})
	if err != nil {
		return err
	}
	names, err := keyspaces.names(v)
	if err != nil {
		return err
	}
	return render(v, http.StatusOK, "keys", "Keys", keysPage{
		Filter: filter, Filtered: filter != core.KeyFilter{}, Keys: found.Data, Pager: v.pager(found.NextCursor),
		Keyspaces: names, Statuses: []string{string(fsm.Active), string(fsm.Disabled), string(fsm.Expired), string(fsm.Revoked)},
	})
}

// searchKeys takes the search by POST, since people paste secrets into it,
// and a secret must not end up in an address.
func searchKeys(v *visit) error {
	typed := v.r.PostForm
	query := url.Values{"keyspace": {typed.Get("keyspace")}, "status": {typed.Get("status")}}
	all, err := keyspaces.all(v)
	if err != nil {
		return err
	}
	for _, name := range []string{"q", "owner"} {
		text := pasted(typed.Get(name))
		k, err := v.keyWithSecret(text)
		if err != nil {
			return err
		}
		if k != nil {
			return v.redirect(keyPath(k.ID))
		}
		query.Set(name, shortOfSecret(text, all))
	}
	return v.redirect(withQuery(home+"keys", query))
}

// pasted drops what comes along when a key is copied from a request.
func pasted(text string) string {
	return strings.TrimSpace(strings.TrimPrefix(strings.TrimSpace(text), "Bearer "))
}

// keyWithSecret looks in every keyspace, and spends nothing. It returns nil if there is no such key.
func (v *visit) keyWithSecret(secret string) (*fsm.Key, error) {
	if secret == "" {
		return nil, nil
	}
	names, err := keyspaces.names(v)
	if err != nil {
		return nil, err
	}
	var d core.Decision
	err = v.core.Explain(v.ctx, &core.Question{Secret: secret, Keyspaces: names}, &d)
	return d.Key, err
}

// shortOfSecret cuts text that looks like most of a secret down to the part that is shown anyway.
func shortOfSecret(text string, all []client.Keyspace) string {
	for _, ks := range all {
		rest, prefixed := strings.CutPrefix(text, *ks.Prefix)
		if prefixed && *ks.Prefix != "" && len(rest) > *ks.Length/2 && !strings.ContainsAny(rest, " _-.") {
			return text[:*ks.DisplayLength]
		}
	}
	return text
}

type keyPage struct {
	Key        client.Key
	Owner      *client.Owner // nil if it has no settings
	OwnerOff   bool
	CanDisable bool
	Chart      chart
	Events     []event
	MoreEvents bool
}

func showKey(v *visit) error {
	const recentEvents = 10
	k, err := v.core.Key(v.ctx, v.r.PathValue("id"))
	if err != nil {
		return err
	}
	page := keyPage{Key: *k}
	if k.Owner != nil {
		page.Owner, err = v.core.Owner(v.ctx, fsm.OwnerName{Keyspace: k.Keyspace, Owner: *k.Owner})
		if err != nil && !isNotFound(err) {
			return err
		}
		page.OwnerOff = page.Owner != nil && !*page.Owner.Enabled
	}
	ks, err := v.core.Keyspace(v.ctx, k.Keyspace)
	if err != nil && !isNotFound(err) { // a revoked key can outlive its keyspace
		return err
	}
	page.CanDisable = ks != nil && *ks.AllowDisable

	days, err := v.core.KeyUsage(v.ctx, k.ID, core.Paging{})
	if err != nil {
		return err
	}
	if page.Chart, err = historyChart(days.Data); err != nil {
		return err
	}
	events, next, err := v.trail(core.AuditFilter{KeyID: k.ID}, core.Paging{Limit: recentEvents})
	if err != nil {
		return err
	}
	page.Events, page.MoreEvents = events, next != nil
	return render(v, http.StatusOK, "key", label(*k), page)
}

func isNotFound(err error) bool { return web.ProblemOf(err).Status == http.StatusNotFound }
