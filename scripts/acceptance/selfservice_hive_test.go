package acceptance

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func hiveFromStartToEnd(p *portal) {
	issued := p.created(p.admin, hiveKeys, `{"name": "ci", "scopes": ["chat"], "expires_at": "2099-01-01T02:00:00+02:00", "metadata": {"n": 12345678901234567890}}`)
	secret, id := issued.text("key"), issued.text("id")
	if !strings.HasPrefix(secret, "hf_live_") || !strings.HasPrefix(secret, issued.text("key_prefix")) {
		p.Fatalf("issued %s with the prefix %s", secret, issued.text("key_prefix"))
	}
	same := []string{"id=" + id, "key_prefix=" + issued.text("key_prefix"), "created_at=" + issued.text("created_at")}
	first := slices.Concat(same, []string{"name=ci", `scopes=["chat"]`, "expires_at=2099-01-01T00:00:00.000Z", `metadata={"n":12345678901234567890}`})
	p.wantFields(issued, append(first, "key", "last_used_at=null")...)

	sandbox := p.created(p.admin, hiveKeys, `{"name": "sandbox", "scopes": [], "environment": "test"}`)
	if !strings.HasPrefix(sandbox.text("key"), "hf_test_") {
		p.Errorf("the sandbox key is %s", sandbox.text("key"))
	}
	p.wantAtGate("hive", secret, "valid")
	p.wantAtGate("hive", sandbox.text("key"), "not_found")
	p.wantAtGate("hive-test", sandbox.text("key"), "valid")

	keys := p.listed(p.token(jwt.MapClaims{"sub": "colleague", "role": nil}), hiveKeys)
	p.wantIDs(keys, id, sandbox.text("id"))
	p.wantFields(keys[0], append(first, "last_used_at")...)
	p.wantTime(keys[0], "last_used_at")

	patch := func(body string, fields ...string) {
		p.Helper()
		p.wantFields(p.object(p.want(200, p.admin, "PATCH "+hiveKeys+"/"+id, body)), append(fields, "last_used_at="+keys[0].text("last_used_at"))...)
	}
	patch(`{}`, first...)
	patch(`{"name": "deploy", "expires_at": null}`, append(same, "name=deploy", `scopes=["chat"]`, "expires_at=null", `metadata={"n":12345678901234567890}`)...)
	patch(`{"scopes": [], "metadata": null, "expires_at": "2098-01-01T00:00:00Z"}`, append(same, "name=deploy", "scopes=[]", "expires_at=2098-01-01T00:00:00.000Z", "metadata={}")...)

	p.wantBody(p.want(204, p.admin, "DELETE "+hiveKeys+"/"+id, ""), "")
	p.wantAtGate("hive", secret, "revoked")
	p.wantIDs(p.listed(p.admin, hiveKeys), sandbox.text("id"))
	p.want(404, p.admin, "DELETE "+hiveKeys+"/"+id, "")
	p.want(404, p.admin, "PATCH "+hiveKeys+"/"+id, `{"name": "back"}`)
}

func hiveBadInput(p *portal) {
	issued := p.created(p.admin, hiveKeys, `{"name": "n", "scopes": ["read"]}`)
	create, change := "POST "+hiveKeys, "PATCH "+hiveKeys+"/"+issued.text("id")
	for _, c := range []struct {
		status                         int
		credential, line, body, detail string
	}{
		{400, p.admin, create, `{"name": "n", "scopes": ["fly", "read", "chat:delete"]}`, "Invalid scopes: fly, chat:delete"},
		{400, p.admin, change, `{"scopes": ["Admin"]}`, "Invalid scopes: Admin"},
		{400, p.token(jwt.MapClaims{"org_id": nil, "role": nil}), create, ``, "User must belong to an organization"},
		{401, "", create, ``, "Authentication required (JWT or API key)"},
		{401, "hf_live_unknown", create, ``, "Authentication required (JWT or API key)"},
		{403, p.token(jwt.MapClaims{"role": "viewer"}), create, ``, "Admin or owner access required to create API keys"},
		{403, issued.text("key"), create, ``, "API key missing required scope: api_keys:write"},
		{403, issued.text("key"), "GET " + hiveKeys, ``, "API key missing required scope: api_keys:read"},
		{403, issued.text("key"), "DELETE " + hiveKeys + "/x", ``, "API key missing required scope: api_keys:delete"},
	} {
		p.wantFields(p.object(p.want(c.status, c.credential, c.line, c.body)), "detail="+c.detail)
	}
	for _, c := range [][3]string{
		{create, `{"scopes": []}`, "name"},
		{create, `{"name": " ", "scopes": []}`, "name"},
		{create, `{"name": "` + strings.Repeat("n", 513) + `", "scopes": []}`, "name"},
		{create, `{"name": "n"}`, "scopes"},
		{create, `{"name": "n", "scopes": "read"}`, "scopes"},
		{create, `{"name": "n", "scopes": [], "environment": "staging"}`, "environment"},
		{create, `{"name": "n", "scopes": [], "expires_at": "2001-01-01T00:00:00Z"}`, "expires_at"},
		{create, `{"name": "n", "scopes": [], "expires_at": "soon"}`, "expires_at"},
		{create, `{"name": "n", "scopes": [], "expiresAt": "2099-01-01T00:00:00Z"}`, "expiresAt"},
		{create, `{"name": "n", "scopes": [], "metadata": [1]}`, "metadata"},
		{change, `{"name": null}`, "name"},
		{change, `{"scopes": null}`, "scopes"},
		{change, `{"expires_at": 5}`, "expires_at"},
		{change, `{"environment": "test"}`, "environment"},
		{change, `{"owner": "another"}`, "owner"},
	} {
		if detail := p.object(p.want(422, p.admin, c[0], c[1])).text("detail"); !strings.HasPrefix(detail, c[2]+": ") {
			p.Errorf("%.80s is refused with %q, which does not name %s", c[1], detail, c[2])
		}
	}
	p.wantIDs(p.listed(p.admin, hiveKeys), issued.text("id"))
}

func hiveScopesImply(p *portal) {
	implies := map[string][]string{
		"read": nil, "write": {"read"}, "delete": {"read"}, "audit": {"audit:read"},
		"chat": {"chat:read", "chat:write"}, "billing": {"billing:read", "billing:write"},
	}
	for _, area := range []string{"webhooks", "api_keys", "members", "deployments"} {
		implies[area] = []string{area + ":read", area + ":write", area + ":delete"}
	}
	all := []string{"admin"}
	for parent, implied := range implies {
		all = append(append(all, parent), implied...)
	}
	slices.Sort(all)
	all = slices.Compact(all)
	implies["admin"] = all

	p.want(200, testbed.RootToken, "PUT /v1/gates/chat-history", `{"keyspaces": ["hive"], "headers": ["Authorization"], "scopes": ["chat:read"]}`)
	for _, held := range all {
		secret := p.created(p.admin, hiveKeys, fmt.Sprintf(`{"name": "n", "scopes": [%q]}`, held)).text("key")
		gives := func(scope string) bool { return scope == held || slices.Contains(implies[held], scope) }
		for _, wanted := range all {
			d := testbed.Decode[client.Decision](p, p.call(testbed.RootToken, "POST /v1/verify", fmt.Sprintf(`{"key": %q, "keyspace": "hive", "scopes": [%q]}`, secret, wanted)), 200)
			if d.Valid != gives(wanted) || !d.Valid && d.Detail != "API key missing required scope: "+wanted {
				p.Errorf("%s asked for %s: %s (%s)", held, wanted, d.Code, d.Detail)
			}
		}
		if gives("chat:read") {
			p.wantAtGate("chat-history", secret, "valid")
		} else {
			p.wantAtGate("chat-history", secret, "insufficient_scope")
		}
	}
}

func hiveKeysPassOnNoMore(p *portal) {
	// Its quota is none at all, which must not keep it from managing.
	parent := p.operatorKey(client.NewKey{
		Keyspace: "hive", Owner: p.org, Scopes: []string{"api_keys", "chat"}, Tier: "builder", AllowedIPs: []string{"127.0.0.0/8"},
		Limits: []client.Limit{{Name: "monthly", Limit: 0, Window: "month"}}, ExpiresAt: client.At(time.Date(2090, 1, 1, 0, 0, 0, 0, time.UTC)),
	})
	stronger := p.created(p.admin, hiveKeys, `{"name": "n", "scopes": ["billing"]}`).text("id")
	sandbox := p.created(p.admin, hiveKeys, `{"name": "n", "scopes": ["api_keys"], "environment": "test"}`)

	child := p.created(parent.Secret, hiveKeys, `{"name": "n", "scopes": ["chat:read"], "expires_at": "2090-01-01T00:00:00Z"}`).text("id")
	k := p.operatorView(child)
	if *k.Tier != "builder" || !slices.Equal(k.Limits, parent.Limits) || !slices.Equal(k.AllowedIPs, parent.AllowedIPs) || k.CreatedBy != "key:"+parent.ID {
		p.Errorf("the child is %+v", k)
	}
	for _, c := range []struct {
		status     int
		line, body string
	}{
		{403, "POST " + hiveKeys, `{"name": "n", "scopes": ["admin"], "expires_at": "2080-01-01T00:00:00Z"}`},
		{403, "POST " + hiveKeys, `{"name": "n", "scopes": []}`},
		{403, "POST " + hiveKeys, `{"name": "n", "scopes": [], "expires_at": "2090-01-01T00:00:01Z"}`},
		{403, "POST " + hiveKeys, `{"name": "n", "scopes": [], "expires_at": "2080-01-01T00:00:00Z", "environment": "test"}`},
		{403, "PATCH " + hiveKeys + "/" + child, `{"scopes": ["billing:read"]}`},
		{403, "PATCH " + hiveKeys + "/" + child, `{"expires_at": null}`},
		{403, "PATCH " + hiveKeys + "/" + parent.ID, `{"scopes": ["admin"]}`},
		{403, "PATCH " + hiveKeys + "/" + parent.ID, `{"expires_at": "2095-01-01T00:00:00Z"}`},
		{403, "PATCH " + hiveKeys + "/" + stronger, `{"name": "mine"}`},
		{403, "DELETE " + hiveKeys + "/" + stronger, ``},
		{404, "DELETE " + hiveKeys + "/" + sandbox.text("id"), ``},
		{200, "PATCH " + hiveKeys + "/" + child, `{"scopes": ["chat"]}`},
	} {
		p.want(c.status, parent.Secret, c.line, c.body)
	}
	p.wantIDs(p.listed(parent.Secret, hiveKeys), parent.ID, stronger, child)
	p.wantIDs(p.listed(sandbox.text("key"), hiveKeys), sandbox.text("id"))
	p.want(403, sandbox.text("key"), "POST "+hiveKeys, `{"name": "n", "scopes": []}`)
	p.created(sandbox.text("key"), hiveKeys, `{"name": "n", "scopes": [], "environment": "test"}`)
	p.want(204, parent.Secret, "DELETE "+hiveKeys+"/"+child, "")

	elsewhere := p.operatorKey(client.NewKey{Keyspace: "hive", Owner: p.org, Scopes: []string{"admin"}, AllowedIPs: []string{"203.0.113.7"}})
	p.want(403, elsewhere.Secret, "GET "+hiveKeys, "")
	ownerless := p.operatorKey(client.NewKey{Keyspace: "hive", Scopes: []string{"admin"}})
	p.want(403, ownerless.Secret, "GET "+hiveKeys, "")
}

func hiveKeysGainNothing(p *portal) {
	const raise, body = `{"scopes": ["admin"]}`, `{"name": "n", "scopes": ["read"]}`
	lasting := p.created(p.admin, hiveKeys, body).text("id")
	change := "PATCH " + hiveKeys + "/" + lasting
	admin := func(k client.NewKey) string {
		k.Keyspace, k.Owner, k.Scopes = "hive", p.org, []string{"admin"}
		return p.operatorKey(k).Secret
	}
	withCredits := admin(client.NewKey{Limits: []client.Limit{{Name: "credits", Limit: 5, Window: "total"}}})
	for cause, secret := range map[string]string{
		"expires later": admin(client.NewKey{ExpiresAt: client.At(time.Now().Add(time.Hour))}),
		"addresses":     admin(client.NewKey{AllowedIPs: []string{"127.0.0.1"}}),
		"looser limits": admin(client.NewKey{Tier: "builder"}),
		"credits":       withCredits,
	} {
		if r := p.want(403, secret, change, raise); !strings.Contains(r.Body, cause) {
			p.Errorf("got %s, want it to say %q", r, cause)
		}
		p.want(200, secret, change, `{"name": "renamed", "scopes": ["read"]}`)
	}
	if scopes := p.operatorView(lasting).Scopes; !slices.Equal(scopes, []string{"read"}) {
		p.Errorf("the key has %v", scopes)
	}
	p.want(403, withCredits, "POST "+hiveKeys, body)
	p.want(400, withCredits, "POST "+hiveKeys, `{"name": "n", "scopes": ["fly"]}`)
	p.want(200, admin(client.NewKey{}), change, raise)
	p.want(204, withCredits, "DELETE "+hiveKeys+"/"+lasting, "")
}

func adminsEditWhatAnOperatorSetOnAKey(p *portal) {
	k := p.operatorKey(client.NewKey{Keyspace: "hive", Owner: p.org, Metadata: []byte(`{"plan": "trial"}`), ExpiresAt: client.At(time.Now().Add(time.Hour))})
	p.want(200, testbed.RootToken, "PUT /v1/keyspaces/hive/owners/"+p.org, `{"limits": [{"name": "credits", "limit": 0, "window": "total"}]}`)
	p.want(200, p.admin, "PATCH "+hiveKeys+"/"+k.ID, `{"expires_at": null, "metadata": {"plan": "paid"}}`)
	if got := p.operatorView(k.ID); got.ExpiresAt != nil || string(got.Metadata) != `{"plan":"paid"}` {
		p.Errorf("the key is %+v", got)
	}
	p.wantAtGate("hive", k.Secret, "quota_exceeded")
}
