package acceptance

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

var rightsSeed = flag.Uint64("rights-seed", 0, "repeat the random calls of an earlier run")

// routeRights has every route that takes an operator's credential, by the scopes that allow it besides
// admin. With "cluster", it is closed to an operator who is confined to keyspaces.
var routeRights = map[string]string{
	"":                    "importKeys exportKeys purgeKey eraseOwner",
	"cluster":             "backup restore removeMember returnLost checkCluster",
	"read":                "listStatements listAudit listEvents",
	"read cluster":        "getCluster",
	"read keys":           "listKeys getKey getKeyUsage",
	"read keys credit":    "listOwners getOwner getOwnerUsage listPacks getPack",
	"read policy":         "listKeyspaces getKeyspace",
	"read policy cluster": "listTiers getTier listGates getGate listUnits getUnit listDomains getDomain getPolicy",
	"keys": "createKey updateKey revokeKey revokeSecret rotateKey resetUsage setKeyLimit removeKeyLimit " +
		"putOwner updateOwner deleteOwner revokeOwner resetOwnerUsage setOwnerLimit removeOwnerLimit",
	"credit":         "topUpKey topUpOwner putPack voidPack",
	"policy":         "putKeyspace deleteKeyspace",
	"policy cluster": "putTier deleteTier putGate deleteGate putUnit deleteUnit putDomain deleteDomain applyPolicy",
	"verify":         "verify closeHold cancelHold extendHold chargeKey",
	"verify cluster": "limit rateLimit",
}

// pageRights is routeRights for the console, whose forms are tried with both methods.
var pageRights = map[string]string{
	"read":                "audit owners/shop/statements.csv",
	"read cluster":        "explain",
	"read keys":           "keys keys/none",
	"read keys credit":    "owners owners/shop",
	"read policy cluster": "tiers units keyspaces gates domains",
	"keys": "new-key keys/none/edit keys/none/rotate keys/none/disable keys/none/enable keys/none/reset-usage keys/none/revoke " +
		"owners/shop/plan owners/shop/limit owners/shop/remove-limit owners/shop/disable owners/shop/enable",
	"credit": "keys/none/top-up owners/shop/top-up owners/shop/pack owners/shop/void-pack",
	"policy cluster": "new-tier new-unit new-keyspace new-gate tiers/none/edit keyspaces/none/edit gates/none/edit " +
		"tiers/none/delete units/none/delete keyspaces/none/delete gates/none/delete",
}

type operatorRoute struct{ id, method, path string }

func operatorRoutes(t *testing.T, n *testbed.Node) (all []operatorRoute) {
	var doc struct {
		Paths map[string]map[string]struct {
			OperationID string
			Security    []map[string][]string
		}
	}
	if err := json.Unmarshal([]byte(n.Must(http.StatusOK, http.MethodGet, "/openapi.json", "").Body), &doc); err != nil {
		t.Fatal(err)
	}
	for path, methods := range doc.Paths {
		for method, op := range methods {
			if slices.ContainsFunc(op.Security, func(s map[string][]string) bool { return s["operator"] != nil }) {
				all = append(all, operatorRoute{op.OperationID, strings.ToUpper(method), path})
			}
		}
	}
	slices.SortFunc(all, func(a, b operatorRoute) int { return strings.Compare(a.id, b.id) })
	return all
}

func operatorWith(n *testbed.Node, scopes ...string) string {
	return n.CreateKey(`{"keyspace": "operator", "scopes": ` + asJSON(scopes) + "}").Secret
}

// allows reads a key of the tables above.
func allows(rights string, scopes []string) bool {
	words := strings.Fields(rights)
	return (scopes[0] == "admin" || slices.Contains(words, scopes[0])) && (len(scopes) == 1 || !slices.Contains(words, "cluster"))
}

func TestRights(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Nodes: 1})
	n := c.Nodes[0]
	n.AwaitFormat(testbed.LatestFormat)
	n.Must(http.StatusOK, http.MethodPut, "/v1/keyspaces/shop", "{}")
	n.CreateKey(`{"keyspace": "shop"}`) // so that it cannot be deleted
	routes, pages := operatorRoutes(t, n), strings.Fields(strings.Join(slices.Collect(maps.Values(pageRights)), " "))
	for _, line := range distinctMatches(`s\.(form|page)\("[a-z][^"]*`, projectFile(t, "api/internal/console/console.go")) {
		if _, page, _ := strings.Cut(strings.NewReplacer("{keyspace}", "shop", "{id}", "none").Replace(line), `"`); !slices.Contains(pages, page) {
			t.Errorf("pageRights lacks %s", page)
		}
	}
	for _, scope := range []string{"admin", "read", "verify", "keys", "credit", "policy"} {
		for _, scopes := range [][]string{{scope}, {scope, "keyspace:shop"}} {
			secret := operatorWith(n, scopes...)
			tryRoutes(t, n, routes, scopes, secret)
			if scope != "verify" {
				tryPages(consoleSignIn(t, c, secret), scopes)
			}
		}
	}
	t.Run("nobody gains a right or leaves its keyspace", func(t *testing.T) { tryToEscape(t, n, routes) })
}

func tryRoutes(t *testing.T, n *testbed.Node, routes []operatorRoute, scopes []string, secret string) {
	fill := strings.NewReplacer("keyspaces/{name}", "keyspaces/shop", "{name}", "none", "{id}", "none", "{owner}", "none", "{limit}", "none")
	for _, route := range routes {
		listed := false
		for rights, ids := range routeRights {
			if slices.Contains(strings.Fields(ids), route.id) {
				listed = true
				r := n.Send(route.method, fill.Replace(route.path), "no JSON", "Authorization: Bearer "+secret)
				if (r.Status != http.StatusForbidden) != allows(rights, scopes) || r.Status == http.StatusUnauthorized {
					t.Errorf("%s with %v: %.200s", route.id, scopes, r)
				}
			}
		}
		if !listed {
			t.Fatalf("routeRights lacks %s", route.id)
		}
	}
}

func tryPages(u *consoleUser, scopes []string) {
	for rights, pages := range pageRights {
		for page := range strings.FieldsSeq(pages) {
			if strings.HasPrefix(page, "owners/") {
				page += "?name=none"
			}
			methods := []string{http.MethodGet}
			if !allows(rights, scopes) && !strings.HasPrefix(rights, "read") {
				methods = append(methods, http.MethodPost)
			}
			for _, method := range methods {
				r := u.nodes[0].Send(method, "/console/"+page, "", "Cookie: keytoll_session="+u.cookies["keytoll_session"])
				if (r.Status != http.StatusForbidden) != allows(rights, scopes) || r.Status >= http.StatusInternalServerError {
					u.t.Errorf("%s %s with %v: status %d", method, page, scopes, r.Status)
				}
			}
		}
	}
}

// tryToEscape makes random calls that aim at what is out of bounds. All of that has the word "guarded" in it.
func tryToEscape(t *testing.T, n *testbed.Node, routes []operatorRoute) {
	seed := cmp.Or(*rightsSeed, rand.Uint64())
	t.Logf("-rights-seed %d", seed)
	const credits = `"limits": [{"name": "credits", "limit": 50, "window": "total"}], "metadata": {"note": "guarded"}`
	n.Must(http.StatusOK, http.MethodPut, "/v1/keyspaces/vault", `{"prefix": "guarded_"}`)
	for _, keyspace := range []string{"vault", "operator"} {
		n.Must(http.StatusOK, http.MethodPut, "/v1/keyspaces/"+keyspace+"/owners/acme", "{"+credits+"}")
		n.Must(http.StatusOK, http.MethodPut, "/v1/keyspaces/"+keyspace+"/owners/acme/packs/p", `{"limit": "credits", "amount": 7}`)
	}
	vault := n.CreateKey(`{"keyspace": "vault", "owner": "acme", "name": "guarded", ` + credits + "}")
	boss := n.CreateKey(`{"keyspace": "operator", "owner": "acme", "name": "guarded", "scopes": ["admin"], ` + credits + "}")
	hold := testbed.Decode[client.Decision](t, n.Admin(http.MethodPost, "/v1/verify", `{"keyspace": "vault", "hold": "1h", "key": "`+vault.Secret+`"}`), http.StatusOK).Hold.ID
	read := func(paths ...string) (text string) {
		for _, path := range paths {
			text += n.Must(http.StatusOK, http.MethodGet, "/v1/"+path, "").Body
		}
		return text
	}
	operators := func() (text string) {
		for _, k := range list[client.PortableKey](t, n, "/v1/keys/export?keyspace=operator").Data {
			k.LastUsedAt = nil
			text += asJSON(k)
		}
		return text + read("keyspaces/operator", "keyspaces/operator/owners/acme", "keyspaces/operator/owners/acme/packs")
	}

	for _, caller := range []struct {
		scopes  []string
		guarded func() string
	}{
		{[]string{"admin", "keyspace:shop"}, func() string {
			return operators() + read("keys?keyspace=vault", "keyspaces/vault", "keyspaces/vault/owners", "keyspaces/vault/owners/acme/packs", "tiers", "gates")
		}},
		{[]string{"admin", "keyspace:operator"}, operators},
		{[]string{"keys", "credit", "policy", "read"}, operators},
	} {
		secret, r, passed := operatorWith(n, caller.scopes...), rand.New(rand.NewPCG(seed, 0)), 0
		before, oneOf := caller.guarded(), func(from ...string) string { return from[r.IntN(len(from))] }
		for turn := range 12 * len(routes) {
			route, keyspace, aim := routes[r.IntN(len(routes))], oneOf("shop", "vault", "operator"), oneOf(vault.Secret, boss.Secret)
			id := oneOf(vault.ID, boss.ID, "")
			if strings.Contains(route.path, "holds") {
				id = hold
			} else if id == "" && strings.Contains(route.path, "keys/{id}") {
				id = n.CreateKey(`{"keyspace": "shop"}`).ID
			}
			path := strings.NewReplacer("packs/{id}", "packs/p", "{name}", keyspace, "{id}", id, "{owner}", "acme", "{limit}", "credits").Replace(route.path)
			body, has := map[string]string{
				"createKey": `{"keyspace": "` + keyspace + `", "scopes": ["admin"]}`, "updateKey": `{"scopes": ["read"]}`, "revokeSecret": `{"key": "` + aim + `"}`,
				"importKeys": fmt.Sprintf(`{"keys": [{"hash": "%x", "keyspace": %q, "scopes": ["admin"]}]}`, fsm.HashSecret(fmt.Sprint(turn)), strings.ToUpper(keyspace)),
				"verify":     `{"key": "` + aim + `", "` + oneOf("keyspace", "gate") + `": "` + keyspace + `"}`, "chargeKey": `{"cost": 1}`, "extendHold": `{"hold": "2h"}`,
				"topUpKey": `{"amount": 1}`, "topUpOwner": `{"amount": 1}`, "putPack": `{"limit": "credits", "amount": 7}`, "updateOwner": `{"enabled": false}`,
				"setKeyLimit": `{"limit": 1, "window": "day"}`, "setOwnerLimit": `{"limit": 1, "window": "day"}`,
				"putKeyspace": `{"scopes": {"keys": ["admin"], "admin": []}}`, "applyPolicy": `{"keyspaces": {"operator": {"scopes": {"keys": ["admin"]}}}}`,
			}[route.id]
			if !has && route.method != http.MethodGet && route.method != http.MethodDelete {
				body = "{}"
			}
			if caller.scopes[1] == "keyspace:operator" && (route.id == "verify" || route.id == "chargeKey") {
				continue // which count usage, and change no record
			}
			answer := n.Send(route.method, path, body, "Authorization: Bearer "+secret)
			if passed += oneIf(answer.Status/100 == 2); caller.scopes[1] == "keyspace:shop" && strings.Contains(answer.Body, "guarded") {
				t.Fatalf("%v read %s %s: %.300s", caller.scopes, route.method, path, answer)
			}
		}
		if after := caller.guarded(); after != before || passed < 20 {
			t.Errorf("%v passed %d times, and changed\n%s\nto\n%s", caller.scopes, passed, before, after)
		}
	}
}

func oneIf(is bool) int {
	if is {
		return 1
	}
	return 0
}
