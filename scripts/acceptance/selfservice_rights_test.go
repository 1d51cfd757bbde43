package acceptance

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// portalAPI is one collection of keys, with a body that creates one.
type portalAPI struct {
	path, keyspace, body string
	byUser               bool
}

var portalAPIs = []portalAPI{
	{hubKeys, "hub", `{}`, true},
	{oldHubKeys, "hub", `{}`, true},
	{hiveKeys, "hive", `{"name": "n", "scopes": []}`, false},
	{terminusKeys, "terminus", `{"name": "n"}`, false},
	{keeperKeys, "keeper", `{"name": "n"}`, false},
	{webhookKeys, "keeper-webhook", `{"name": "n"}`, true},
}

// ownKey makes a key that an API should take for the portal's.
func (p *portal) ownKey(api portalAPI, scopes ...string) client.IssuedKey {
	p.Helper()
	k := client.NewKey{Keyspace: api.keyspace, Owner: p.org, Scopes: scopes}
	if api.byUser {
		k.Owner = p.user
	}
	return p.operatorKey(k)
}

func whoMayDoWhat(p *portal) {
	hub, hive, terminus, keeper, webhook := portalAPIs[0], portalAPIs[2], portalAPIs[3], portalAPIs[4], portalAPIs[5]
	ended := func(k client.IssuedKey, method, body string) string {
		// An expiry may have passed by the time it arrives, on a busy machine.
		testbed.Eventually(p, func() error {
			soon := client.At(time.Now().Add(300 * time.Millisecond)).String()
			if r := p.call(testbed.RootToken, method+" /v1/keys/"+k.ID, strings.ReplaceAll(body, "SOON", soon)); r.Status/100 != 2 {
				return fmt.Errorf("got %s", r)
			}
			return nil
		})
		testbed.Eventually(p, func() error {
			if p.operatorView(k.ID).Status == "active" {
				return fmt.Errorf("%s is active", k.ID)
			}
			return nil
		})
		return k.Secret
	}
	const expire, disable = `{"expiresAt": "SOON"}`, `{"enabled": false}`
	const nothing = "401 401 401 | 401 401 401 401 | 401 401 401 | 401 401 401 | 401 401 401"

	// The groups are hub, hive, terminus, keeper and its webhook keys. In each, the
	// statuses are of list, create, change (hive only) and revoke.
	for _, c := range []struct{ who, credential, want string }{
		{"an owner", p.token(jwt.MapClaims{"role": "owner"}), "200 201 204 | 200 201 200 204 | 200 201 204 | 200 201 200 | 200 201 200"},
		{"an admin", p.admin, "200 201 204 | 200 201 200 204 | 200 201 204 | 200 201 200 | 200 201 200"},
		{"a member", p.token(jwt.MapClaims{"role": "Administrator"}), "200 201 204 | 200 403 403 403 | 403 403 403 | 200 201 200 | 200 201 200"},
		{"an anonymous admin", p.token(jwt.MapClaims{"is_anonymous": true}), "200 403 204 | 200 403 200 204 | 200 403 204 | 200 403 200 | 200 403 200"},
		{"a user with no organization", p.token(jwt.MapClaims{"org_id": nil}), "200 201 204 | 400 400 400 400 | 403 403 403 | 403 403 403 | 200 201 200"},
		{"another organization's admin", p.token(jwt.MapClaims{"sub": "x" + p.user, "org_id": "x" + p.org}), "200 201 404 | 200 201 404 404 | 200 201 404 | 200 201 404 | 200 201 404"},
		{"a hive key with admin", p.ownKey(hive, "admin").Secret, "401 401 401 | 200 201 200 204 | 401 401 401 | 401 401 401 | 401 401 401"},
		{"a hive key with api_keys:read", p.ownKey(hive, "api_keys:read").Secret, "401 401 401 | 200 403 403 403 | 401 401 401 | 401 401 401 | 401 401 401"},
		{"a hive key with api_keys:write", p.ownKey(hive, "api_keys:write").Secret, "401 401 401 | 403 201 200 403 | 401 401 401 | 401 401 401 | 401 401 401"},
		{"a hive key with api_keys:delete", p.ownKey(hive, "api_keys:delete").Secret, "401 401 401 | 403 403 403 204 | 401 401 401 | 401 401 401 | 401 401 401"},
		{"a hive key with write and delete", p.ownKey(hive, "write", "delete").Secret, "401 401 401 | 403 403 403 403 | 401 401 401 | 401 401 401 | 401 401 401"},
		{"a sandbox key with admin", p.ownKey(portalAPI{keyspace: "hive-test"}, "admin").Secret, "401 401 401 | 200 403 404 404 | 401 401 401 | 401 401 401 | 401 401 401"},
		{"a keeper key", p.ownKey(keeper).Secret, "401 401 401 | 401 401 401 401 | 401 401 401 | 200 401 403 | 401 401 401"},
		{"no credential", "", nothing},
		{"an expired session", p.token(jwt.MapClaims{"exp": time.Now().Unix() - 1}), nothing},
		{"the root credential", testbed.RootToken, nothing},
		{"an operator key", p.ownKey(portalAPI{keyspace: "operator"}, "admin").Secret, nothing},
		{"a hub key", p.ownKey(hub).Secret, nothing},
		{"a terminus key", p.ownKey(terminus).Secret, nothing},
		{"a webhook key", p.ownKey(webhook).Secret, nothing},
		{"a revoked hive key", ended(p.ownKey(hive, "admin"), "DELETE", ""), nothing},
		{"an expired hive key", ended(p.ownKey(hive, "admin"), "PATCH", expire), nothing},
		{"a disabled hive key", ended(p.ownKey(hive, "admin"), "PATCH", disable), nothing},
		{"a revoked keeper key", ended(p.ownKey(keeper), "DELETE", ""), nothing},
		{"an expired keeper key", ended(p.ownKey(keeper), "PATCH", expire), nothing},
	} {
		hubStatuses, _, _ := strings.Cut(c.want, " | ") // the deprecated routes answer the same
		for i, want := range strings.Split(hubStatuses+" | "+c.want, " | ") {
			if got := p.statusesFor(c.credential, portalAPIs[i]); got != want {
				p.Errorf("%s on %s gets %s, want %s", c.who, portalAPIs[i].path, got, want)
			}
		}
	}
	p.want(401, p.admin, "GET /v1/keys", "")
}

// statusesFor tries each of an API's routes, and checks that the key which it
// aims at was revoked only if the answer said so.
func (p *portal) statusesFor(credential string, api portalAPI) string {
	target := p.ownKey(api)
	replies := []testbed.Reply{p.call(credential, "GET "+api.path, ""), p.call(credential, "POST "+api.path, api.body)}
	if api.path == hiveKeys {
		replies = append(replies, p.call(credential, "PATCH "+api.path+"/"+target.ID, `{"name": "changed"}`))
	}
	revoke := p.call(credential, "DELETE "+api.path+"/"+target.ID, "")
	if r := p.call(testbed.RootToken, "DELETE /v1/keys/"+target.ID, ""); (r.Status == 409) != (revoke.Status/100 == 2) {
		p.Errorf("DELETE %s answered %s, and then an operator's %s", api.path, revoke, r)
	}
	var statuses []string
	for _, r := range append(replies, revoke) {
		statuses = append(statuses, strconv.Itoa(r.Status))
		if r.Status == 401 && !strings.HasPrefix(r.Header.Get("WWW-Authenticate"), "Bearer ") {
			p.Errorf("a 401 from %s has no challenge", api.path)
		}
	}
	return strings.Join(statuses, " ")
}

func strangersKeysDoNotExist(p *portal) {
	// One name owns everything, so only the keyspace keeps the APIs apart.
	p.user = p.org
	p.admin = p.token(nil)
	own := map[string]string{}
	for _, api := range portalAPIs[1:] {
		own[api.keyspace] = p.ownKey(api).ID
	}
	for _, api := range portalAPIs {
		strangers := p.operatorKey(client.NewKey{Keyspace: api.keyspace, Owner: "x" + p.org}).ID
		revoked := p.operatorKey(client.NewKey{Keyspace: api.keyspace, Owner: "x" + p.org}).ID
		p.want(204, testbed.RootToken, "DELETE /v1/keys/"+revoked, "")
		ids := []string{strangers, revoked, "%ff%00", strings.Repeat("x", 10_000)}
		for keyspace, id := range own {
			if keyspace != api.keyspace {
				ids = append(ids, id)
			}
		}
		missing := p.want(404, p.admin, "DELETE "+api.path+"/01ARZ3NDEKTSV4RRFFQ69G5FAV", "")
		for _, id := range ids {
			p.wantBody(p.want(404, p.admin, "DELETE "+api.path+"/"+id, ""), strings.TrimSpace(missing.Body))
		}
		p.wantIDs(p.listed(p.admin, api.path), own[api.keyspace])
	}
}

func orderOfRefusals(p *portal) {
	line, bad := "PATCH "+hiveKeys+"/missing", `{"name": 5}`
	p.want(401, "", line, bad)
	p.want(400, p.token(jwt.MapClaims{"org_id": nil, "role": nil}), line, bad)
	p.want(403, p.token(jwt.MapClaims{"role": nil}), line, bad)
	p.want(422, p.admin, line, bad)
	p.want(404, p.admin, line, `{"name": "n"}`)
	p.want(403, p.token(jwt.MapClaims{"is_anonymous": true, "org_id": nil}), "POST "+hiveKeys, bad)
}

// atOnce makes calls together, and counts their statuses.
func (p *portal) atOnce(calls int, call func(i int) testbed.Reply) map[int]int {
	var wg sync.WaitGroup
	statuses := make([]int, calls)
	for i := range calls {
		wg.Go(func() { statuses[i] = call(i).Status })
	}
	wg.Wait()
	counts := map[int]int{}
	for _, status := range statuses {
		counts[status]++
	}
	return counts
}

func racingForTheLastKeys(p *portal) {
	create := func(int) testbed.Reply { return p.call(p.admin, "POST "+terminusKeys, `{"name": "n"}`) }
	created := 0
	for range 15 { // the last 70 race for 20 places
		counts := p.atOnce(70, create)
		if created += counts[201]; counts[201]+counts[409] != 70 {
			p.Fatalf("the statuses were %v", counts)
		}
	}
	keys := p.listed(p.admin, terminusKeys)
	if created != 1000 || len(keys) != 1000 {
		p.Fatalf("%d were created and %d are listed, want 1000", created, len(keys))
	}
	p.wantCoded(create(0), "conflict")

	counts := p.atOnce(9, func(int) testbed.Reply { return p.call(p.admin, "DELETE "+terminusKeys+"/"+keys[0].text("id"), "") })
	if counts[204] != 1 || counts[404] != 8 {
		p.Errorf("nine deletes of one key gave %v", counts)
	}
	if counts := p.atOnce(9, create); counts[201] != 1 || counts[409] != 8 {
		p.Errorf("nine creates for one place gave %v", counts)
	}
}

func racingARevocation(p *portal) {
	hive := portalAPIs[2]
	for range 5 {
		// Whichever is applied first leaves the other with no authority.
		pair := []client.IssuedKey{p.ownKey(hive, "admin"), p.ownKey(hive, "admin")}
		counts := p.atOnce(2, func(i int) testbed.Reply { return p.call(pair[i].Secret, "DELETE "+hiveKeys+"/"+pair[1-i].ID, "") })
		if counts[204] != 1 || counts[401] != 1 {
			p.Errorf("two keys that revoked each other got %v", counts)
		}
	}

	parent := p.ownKey(hive, "api_keys")
	p.created(parent.Secret, hiveKeys, hive.body)
	counts := p.atOnce(31, func(i int) testbed.Reply {
		if i == 10 {
			return p.call(p.admin, "DELETE "+hiveKeys+"/"+parent.ID, "")
		}
		return p.call(parent.Secret, "POST "+hiveKeys, hive.body)
	})
	if counts[204] != 1 || counts[201]+counts[401] != 30 {
		p.Fatalf("the statuses were %v", counts)
	}
	trail := testbed.Decode[client.Page[client.AuditEvent]](p, p.call(testbed.RootToken, "GET /v1/audit?owner="+p.org, ""), 200).Data
	if trail[0].Action != "key.revoke" {
		p.Errorf("after the revocation came %+v", trail[0])
	}
	if got, want := len(p.listed(p.admin, hiveKeys)), 5+1+counts[201]; got != want {
		p.Errorf("%d keys are left, want %d", got, want)
	}
}
