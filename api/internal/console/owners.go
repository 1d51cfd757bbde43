package console

import (
	"net/http"
	"net/url"

	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/fsm"
)

// ownerForm is the address of one of an owner's pages. The name goes in the
// query, since a browser would resolve one such as ".." in a path.
func ownerForm(name fsm.OwnerName, page, limit string) string {
	path := home + "owners/" + url.PathEscape(name.Keyspace)
	if page != "" {
		path += "/" + page
	}
	return withQuery(path, url.Values{"name": {name.Owner}, "limit": {limit}})
}

func ownerPath(keyspace, owner string) string {
	return ownerForm(fsm.OwnerName{Keyspace: keyspace, Owner: owner}, "", "")
}

type ownersPage struct {
	Filter           core.OwnerFilter
	Keyspace         string
	Filtered         bool
	Order            core.Order
	Keyspaces, Tiers []string
	Owners           []core.Customer
	Pager            pager
}

func listOwners(v *visit) error {
	page := ownersPage{Filter: core.OwnerFilter{Text: v.query("q"), Tier: v.query("tier"), Parent: v.query("parent")}, Keyspace: v.query("keyspace"), Order: v.order()}
	found, err := v.core.SearchOwners(v.ctx, &v.operator, page.Keyspace, page.Filter, page.Order, core.Paging{Limit: pageRows, Cursor: v.query("cursor")})
	if err != nil {
		return err
	}
	if page.Keyspaces, err = v.keyspacesInUse(page.Keyspace); err != nil {
		return err
	}
	if page.Tiers, err = tiers.names(v); err != nil {
		return err
	}
	page.Owners, page.Pager = found.Data, v.pager(found.NextCursor)
	page.Filtered = page.Filter != core.OwnerFilter{} || page.Keyspace != ""
	return render(v, http.StatusOK, "owners", "Owners", page)
}

func searchOwners(v *visit) error {
	return v.search("owners", []string{"q"}, []string{"keyspace", "tier", "parent", "sort"})
}
