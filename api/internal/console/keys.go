package console

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/fsm"
)

type keysPage struct {
	Filter              core.KeyFilter
	Filtered            bool
	Order               core.Order
	Keyspaces, Statuses []string
	Keys                []client.Key
	Pager               pager
}

func listKeys(v *visit) error {
	filter := core.KeyFilter{Text: v.query("q"), Owner: v.query("owner"), Keyspace: v.query("keyspace"), Status: v.query("status")}
	found, err := v.core.SearchKeys(v.ctx, filter, v.order(), core.Paging{Limit: pageRows, Cursor: v.query("cursor")})
	if err != nil {
		return err
	}
	names, err := v.keyspacesInUse(filter.Keyspace)
	if err != nil {
		return err
	}
	return render(v, http.StatusOK, "keys", "Keys", keysPage{
		Filter: filter, Filtered: filter != core.KeyFilter{}, Order: v.order(), Keys: found.Data, Pager: v.pager(found.NextCursor),
		Keyspaces: names, Statuses: []string{string(fsm.Active), string(fsm.Disabled), string(fsm.Expired), string(fsm.Revoked)},
	})
}

func (v *visit) order() core.Order { return v.query("sort") == "used" }

func searchKeys(v *visit) error {
	return v.search("keys", []string{"q", "owner"}, []string{"keyspace", "status", "sort"})
}

// search takes a list's filters by POST, since people paste secrets into its
// boxes, and a secret must not end up in an address.
func (v *visit) search(list string, boxes, choices []string) error {
	typed, query := v.r.PostForm, url.Values{}
	for _, name := range choices {
		query.Set(name, typed.Get(name))
	}
	all, err := keyspaces.all(v)
	if err != nil {
		return err
	}
	for _, name := range boxes {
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
	return v.redirect(withQuery(home+list, query))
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
