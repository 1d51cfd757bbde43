package acceptance

import (
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const anyTierWarning = "may pick any hub tier"

// The node stays at the first format, where the rules of delegation are the core's to enforce.
func TestSelfServiceWithStricterSettings(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Nodes: 1, Env: portalEnv, Flags: []string{
		"--ip-limit", "0", "--max-format", "1", "--session-claim-tiers", "tiers", "--session-admin-roles", "admin,org:admin",
	}})
	for name, test := range map[string]func(*portal){
		"tiers":      aTokenWithoutTiersGetsTheDefault,
		"roles":      adminRolesAreNamed,
		"log":        refusedTokensAreLogged,
		"delegation": hiveKeysGainNothing,
	} {
		t.Run(name, func(t *testing.T) { test(newPortal(t, c)) })
	}
}

func aTokenWithoutTiersGetsTheDefault(p *portal) {
	wantTier := func(token, body, want string) {
		p.Helper()
		if got := p.created(token, hubKeys, body).object("data").object("meta").text("tier"); got != want {
			p.Errorf("%q gave the tier %s, want %s", body, got, want)
		}
	}
	p.want(200, testbed.RootToken, "PUT /v1/tiers/pro", `{"limits": []}`)
	wantTier(p.admin, ``, "explorer")
	wantTier(p.admin, `{"tier": "explorer"}`, "explorer")
	p.want(403, p.admin, "POST "+hubKeys, `{"tier": "partner"}`)
	p.want(422, p.admin, "POST "+hubKeys, `{"tier": "pro"}`)
	wantTier(p.token(jwt.MapClaims{"tiers": "pro"}), `{"tier": "pro"}`, "pro")

	p.want(200, testbed.RootToken, "PUT /v1/keyspaces/hub", `{"defaultTier": "pro"}`)
	wantTier(p.admin, ``, "pro")
	wantTier(p.admin, `{"tier": "pro"}`, "pro")
	p.want(403, p.admin, "POST "+hubKeys, `{"tier": "explorer"}`)
	if strings.Contains(p.node().Log(), anyTierWarning) {
		p.Error("the node warns although it has the flag")
	}
}

func adminRolesAreNamed(p *portal) {
	p.want(200, p.token(jwt.MapClaims{"role": "org:admin"}), "GET "+terminusKeys, "")
	p.want(200, p.token(jwt.MapClaims{"role": []string{"viewer", "admin"}}), "GET "+terminusKeys, "")
	p.want(403, p.token(jwt.MapClaims{"role": "owner"}), "GET "+terminusKeys, "")
}

func refusedTokensAreLogged(p *portal) {
	const tries = 30
	expired, opaque := p.token(jwt.MapClaims{"exp": 1}), "an-opaque-access-token"
	for range tries {
		p.want(401, expired, "GET "+hiveKeys, "")
	}
	p.want(401, opaque, "GET "+hubKeys, "")
	p.node().AwaitLog("it is not a JWT")
	log := p.node().Log()
	if lines := strings.Count(log, "it has expired"); lines == 0 || lines > tries/3 {
		p.Errorf("%d refusals made %d lines", tries, lines)
	}
	for _, part := range append(strings.Split(expired, "."), opaque, p.user) {
		if strings.Contains(log, part) {
			p.Errorf("the log has %q", part)
		}
	}
}

func organizationsInEveryShape(p *portal) {
	id := p.created(p.token(jwt.MapClaims{"org_id": []string{p.org}}), keeperKeys, `{"name": "n"}`).text("id")
	p.wantIDs(p.listed(p.token(jwt.MapClaims{"org_id": map[string]struct{}{p.org: {}}}), keeperKeys), id)

	several := p.token(jwt.MapClaims{"org_id": []string{p.org, "other"}})
	for _, api := range portalAPIs {
		if api.byUser {
			p.created(several, api.path, api.body)
		} else if r := p.want(403, several, "POST "+api.path, api.body); !strings.Contains(r.Body, "several organizations") {
			p.Errorf("%s says %s", api.path, r)
		}
	}
}
