package acceptance

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/golang-jwt/jwt/v5"
	"github.com/oklog/ulid/v2"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func hubFromStartToEnd(p *portal) {
	for _, path := range []string{hubKeys, oldHubKeys} {
		call := func(status int, credential, line, body string) testbed.Reply {
			p.Helper()
			r := p.want(status, credential, line, body)
			if path == oldHubKeys {
				p.wantDeprecated(r)
			} else if r.Header.Get("Deprecation") != "" {
				p.Errorf("%s is marked as deprecated", line)
			}
			return r
		}
		p.wantBody(call(200, p.admin, "GET "+path, ""), `{"data":[]}`)

		issued := p.object(call(201, p.admin, "POST "+path, "")).object("data")
		secret, id := issued.text("key"), issued.object("meta").text("id")
		if _, err := ulid.ParseStrict(id); err != nil || !regexp.MustCompile(`^hub_live_[0-9A-Za-z]{50}$`).MatchString(secret) {
			p.Fatalf("issued %s with the id %s", secret, id)
		}
		meta := []string{"id=" + id, "userId=" + p.user, "keyPrefix=" + secret[:16], "tier=explorer", "createdAt", "revokedAt=null"}
		p.wantFields(issued, "key", "meta")
		p.wantFields(issued.object("meta"), append(meta, "dailyRequestCount=0", "lastRequestAt=null")...)

		p.wantAtGate("hub", secret, "valid")
		keys := p.listed(p.admin, path)
		p.wantIDs(keys, id)
		p.wantFields(keys[0], append(meta, "dailyRequestCount=3", "lastRequestAt")...)
		p.wantTime(keys[0], "lastRequestAt")
		if k := p.operatorView(id); k.Keyspace != "hub" || k.CreatedBy != "user:"+p.user {
			p.Errorf("an operator sees %+v", k)
		}

		p.wantBody(call(204, p.admin, "DELETE "+path+"/"+strings.ToLower(id), ""), "")
		p.wantAtGate("hub", secret, "revoked")
		p.wantIDs(p.listed(p.admin, path))
		p.wantCoded(call(409, p.admin, "DELETE "+path+"/"+id, ""), "conflict")
		p.wantCoded(call(404, p.admin, "DELETE "+path+"/"+ulid.Make().String(), ""), "not_found")
		p.wantCoded(call(401, "", "GET "+path, ""), "unauthorized")
		p.wantCoded(call(400, p.admin, "POST "+path, "{"), "malformed_json")
		p.wantCoded(call(413, p.admin, "POST "+path, strings.Repeat(" ", 257<<10)), "too_large")
		p.wantCoded(call(405, p.admin, "PUT "+path, ""), "method_not_allowed")
		p.wantCoded(call(404, p.admin, "GET "+path+"/a/b", ""), "not_found")
	}
}

func hubTiers(p *portal) {
	p.want(200, testbed.RootToken, "PUT /v1/tiers/in-house", `{"limits": []}`)
	for _, body := range []string{`{"tier": "in-house"}`, `{"tier": ""}`, `{"tier": "Builder"}`, `{"tier": 1}`, `{"teir": "builder"}`, `{"limits": []}`, `[]`} {
		p.wantCoded(p.want(422, p.admin, "POST "+hubKeys, body), "validation_error")
	}
	for _, c := range []struct {
		claim      any
		body, tier string // no tier is a 403
	}{
		{nil, `{}`, "explorer"},
		{nil, `{"tier": null}`, "explorer"},
		{nil, `{"tier": "partner"}`, "partner"},
		{[]string{"explorer", "builder"}, `{"tier": "builder"}`, "builder"},
		{[]string{"explorer", "builder"}, ``, "explorer"},
		{[]string{"explorer", "builder"}, `{"tier": "partner"}`, ""},
		{"explorer partner", `{"tier": "partner"}`, "partner"},
		{[]string{"in-house"}, `{"tier": "in-house"}`, "in-house"},
		{[]string{"builder"}, ``, ""},
		{[]string{}, `{"tier": "explorer"}`, ""},
	} {
		token := p.token(jwt.MapClaims{"tiers": c.claim})
		if c.tier == "" {
			p.wantCoded(p.want(403, token, "POST "+hubKeys, c.body), "forbidden")
		} else if got := p.created(token, hubKeys, c.body).object("data").object("meta").text("tier"); got != c.tier {
			p.Errorf("tiers %v and %s gave %s, want %s", c.claim, c.body, got, c.tier)
		}
	}
	p.want(422, p.token(jwt.MapClaims{"tiers": []string{"never-made"}}), "POST "+hubKeys, `{"tier": "never-made"}`)
	p.node().AwaitLog(anyTierWarning)
}

func hubGatesShareAQuota(p *portal) {
	secret := p.created(p.admin, hubKeys, "").object("data").text("key")
	gates := [][2]string{{"/v1/forward-auth/hub", "Authorization: Bearer " + secret}, {"/v1/forward-auth/hub-events", "X-Hub-API-Key: " + secret}}
	p.want(401, "", "GET "+gates[0][0], "", gates[1][1])
	p.want(401, "", "GET "+gates[1][0], "", gates[0][1])

	var admitted int64
	for _, gate := range gates {
		admitted += spread(p.nodes, 60, 12, func(n *testbed.Node) testbed.Reply { return n.Send(http.MethodGet, gate[0], "", gate[1]) }).admitted(p.T)
	}
	if admitted != 100 {
		p.Errorf("the two gates admitted %d of 120, want 100", admitted)
	}
	for _, gate := range gates {
		r := p.want(429, "", "GET "+gate[0], "", gate[1])
		if r.Header.Get("Retry-After") != "86400" || !strings.HasPrefix(r.Header.Get("RateLimit"), `"daily";r=0;t=`) {
			p.Errorf("over quota, %s sends %v", gate[0], r.Header)
		}
	}
	if got := p.listed(p.admin, hubKeys)[0].text("dailyRequestCount"); got != "100" {
		p.Errorf("dailyRequestCount is %s, want only the 100 that were admitted", got)
	}
}

func hubListsTheOldestHundred(p *portal) {
	var ids []string
	for range 102 {
		ids = append(ids, p.created(p.admin, hubKeys, "").object("data").object("meta").text("id"))
	}
	p.wantIDs(p.listed(p.admin, hubKeys), ids[:100]...)
	p.want(204, p.admin, "DELETE "+hubKeys+"/"+ids[0], "")
	p.wantIDs(p.listed(p.admin, hubKeys), ids[1:101]...)
}
