package acceptance

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestAmountsAreReadWhenExactlyWhole(t *testing.T) {
	t.Parallel()
	o, cluster := newCLIUser(t, 1)
	o.exits(0, "units put tokens")
	o.step("bodies", func(o cliUser) { amountsInBodies(o, cluster.Nodes[0]) })
	o.step("flags", amountsInFlags)
	o.step("files", amountsInFiles)
}

func amountsInBodies(o cliUser, n *testbed.Node) {
	const limits = `"limits": [{"name": "budget", "limit": 1.2e4, "window": "total", "unit": "tokens", "alertAt": [80.0], "alertBelow": 1E2}]`
	const metadata, owner = `{"cost":1.50,"limit":1e3}`, "/v1/keyspaces/default/owners/acme"
	key := n.CreateKey(`{"metadata": ` + metadata + `, ` + limits + `}`)
	want := client.Limit{Name: "budget", Limit: 12000, Window: "total", Unit: "tokens", AlertAt: client.AlertAt(80), AlertBelow: 100}
	if key.Limits[0] != want || string(key.Metadata) != metadata {
		o.Errorf("the key is %s", asJSON(key))
	}
	verify := `{"key": "` + key.Secret + `", "cost": 1.0, "units": {"tokens": N}`
	hold := testbed.Decode[client.Decision](o, n.Admin("POST", "/v1/verify", strings.Replace(verify, "N}", "5.0}", 1)+`, "hold": "1m"}`), 200).Hold
	n.Must(200, "PUT", owner, `{`+limits+`}`)

	for _, c := range []struct{ method, path, before, after, field, answer string }{
		{"POST", "/v1/verify", strings.TrimSuffix(verify, "N}"), `}}`, "units.tokens", `"valid":true`},
		{"POST", "/v1/holds/" + hold.ID + "/close", `{"units": {"tokens": `, `}}`, "units.tokens", `"remaining":9600`},
		{"POST", "/v1/keys/" + key.ID + "/charge", `{"units": {"tokens": `, `}}`, "units.tokens", `"remaining":8400`},
		{"POST", "/v1/keys/" + key.ID + "/limits/budget/add", `{"amount": `, `}`, "amount", `"limit":13200`},
		{"PUT", owner + "/packs/p", `{"limit": "budget", "amount": `, `}`, "amount", `"amount":1200`},
		{"PUT", "/v1/gates/priced", `{"routes": [{"path": "/a", "cost": `, `}]}`, "routes[0].cost", `"cost":1200`},
		{"PUT", "/v1/keyspaces/shop", `{"prefix": "shop_", "quotaRetryAfter": `, `}`, "quotaRetryAfter", `"quotaRetryAfter":1200`},
		{"POST", "/v1/limit", `{"name": "login", "id": "a", "window": "1m", "limit": `, `}`, "limit", `"remaining":1199`},
	} {
		for _, bad := range []string{"1200.5", "1200.00000000000000001", "1e19", "1e999999999", "1e-999999999"} {
			if r := n.Admin(c.method, c.path, c.before+bad+c.after); r.Status != 422 || !strings.Contains(r.Body, c.field+": ") {
				o.Errorf("%s with %s: %s", c.path, bad, r)
			}
		}
		if r := n.Admin(c.method, c.path, c.before+"1.2e3"+c.after); r.Status/100 != 2 || !strings.Contains(r.Body, c.answer) {
			o.Errorf("%s: %s, want %s", c.path, r, c.answer)
		}
	}
}

func amountsInFlags(o cliUser) {
	key := printed[client.IssuedKey](o, "keys create --limit calls=1.5e+03/total,alert=8e1,alert-below=1.0E+2 --limit budget=1200.0/total,unit=tokens")
	o.says(0, "calls=1500/total,alert=80,alert-below=100", "keys get", key.ID)
	o.says(0, "calls total 1500 300", "verify --cost 1200.0 --unit tokens=1e3", key.Secret)
	o.says(1, "code quota_exceeded", "verify --unit tokens=201.0", key.Secret)
	o.with("KEYTOLL_LIMIT_LIMIT=1_000").says(0, "remaining 900", "limit flags a --window 1m --cost 1e2")
	o.says(0, "cost=20 unit=tokens:1000", "gates put flags --route", "/a cost=2e1 unit=tokens:1000.0")
	for flag, cause := range map[string]string{"0.5": "no fraction", "1e999999999": "out of range", "10.000": "may mark thousands"} {
		o.says(2, cause, "verify --cost "+flag, key.Secret)
		o.says(2, cause, "verify --unit tokens="+flag, key.Secret)
		o.says(1, cause, "keys create --limit calls="+flag+"/day")
		o.says(1, cause, "gates put flags --route", "/a cost="+flag)
	}
}

func amountsInFiles(o cliUser) {
	o.piping("key,credits,limits,usage\nfrom_a_frame,1.500E+03,daily=2000.00/day,credits=1.2e3\n").exits(0, "keys import - --with-usage")
	o.says(0, "credits total 1500 299", "verify from_a_frame")
	o.piping(`[{"path": "/a", "cost": 30.0}]`).says(0, "cost=30", "gates put files --routes -")

	path := filepath.Join(o.TempDir(), "policy.yaml")
	apply := func(code int, limit, want string) {
		policy := "tiers:\n  big:\n    limits:\n      - {name: monthly, limit: " + limit + ", window: month, alertAt: [80.0], alertBelow: 1e3}\n"
		if err := os.WriteFile(path, []byte(policy), 0o600); err != nil {
			o.Fatal(err)
		}
		o.says(code, want, "apply", path)
	}
	apply(1, "1.00000000000000001", "line 4: tiers.big.limits[0].limit: give a whole number, with no fraction")
	apply(1, "1e999999999", "out of range")
	apply(0, "1.5e6", "big")
	o.says(0, "monthly=1500000/month,alert=80,alert-below=1000", "tiers get big")
}
