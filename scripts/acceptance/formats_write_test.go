package acceptance

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// makeFixture uses every command twice: once before a snapshot, and once in the log after it.
func makeFixture(t *testing.T, dir string) {
	refusing := httptest.NewServer(http.NotFoundHandler()) // so that events stay pending
	defer refusing.Close()
	c := testbed.New(t, testbed.Options{Nodes: 1, Env: []string{"KEYTOLL_WEBHOOK_URL=" + refusing.URL, "KEYTOLL_WEBHOOK_SECRET=" + testbed.WebhookSecret}})
	n := c.Nodes[0]
	n.Flags = []string{"--snapshot-entries", "1"}
	c.StartAll()
	secrets := useEveryCommand(t, n, "1")
	loseAllowance := func() {
		n.Die()
		n.Start()
		n.AwaitReady()
	}
	loseAllowance()
	testbed.Eventually(t, func() error {
		if n.Metric("keytoll_raft_snapshots_total") < 1 {
			return errors.New("no snapshot yet")
		}
		return nil
	})
	n.Flags = nil
	n.Restart()
	doing(t, n)("POST cluster/return-lost", "")
	secrets = append(secrets, useEveryCommand(t, n, "2")...)
	loseAllowance()

	decisions := map[string]string{}
	for _, secret := range secrets {
		decisions[secret] = decisionOf(n, secret)
	}
	n.Restart() // so that the kill below loses nothing
	doing(t, n)("PUT units/written-ahead", "{}")
	state := readFixtureState(t, n)
	backup := n.Must(http.StatusOK, http.MethodGet, "/v1/backup", "").Body
	state.Decisions, state.Costs, state.Dated = decisions, readCosts(t, n), readDated(t, []byte(backup))
	state.Edge = readEdge(t, n)
	text, _ := json.MarshalIndent(state, "", " ")
	n.Kill() // which leaves a journal, and the last entries only in the write-ahead file

	var folder bytes.Buffer
	archive := zip.NewWriter(&folder)
	if err := errors.Join(
		archive.AddFS(os.DirFS(n.DataDir)), archive.Close(), os.MkdirAll(dir, 0o755),
		os.WriteFile(filepath.Join(dir, "data.zip"), folder.Bytes(), 0o644),
		os.WriteFile(filepath.Join(dir, "backup"), []byte(backup), 0o644),
		os.WriteFile(filepath.Join(dir, "state.json"), append(text, '\n'), 0o644),
	); err != nil {
		t.Fatal(err)
	}
}

func doing(t *testing.T, n *testbed.Node) func(request, body string, headers ...string) testbed.Reply {
	return func(request, body string, headers ...string) testbed.Reply {
		method, path, _ := strings.Cut(request, " ")
		r := n.Admin(method, "/v1/"+path, body, headers...)
		if r.Status/100 != 2 {
			t.Fatalf("%s: %s", request, r)
		}
		return r
	}
}

func useEveryCommand(t *testing.T, n *testbed.Node, round string) (secrets []string) {
	do := doing(t, n)
	create := func(more string) client.IssuedKey {
		key := n.CreateKey(`{"keyspace": "shop", "scopes": ["write"]` + more + `}`)
		secrets = append(secrets, key.Secret)
		return key
	}
	const credits = `{"name": "credits", "limit": 5000, "window": "total"}`
	do("PUT tiers/pro", `{"limits": [`+credits+`, {"name": "monthly", "limit": 900, "window": "month"}, {"name": "burst", "limit": 99, "window": "60s"}]}`)
	do("PUT keyspaces/shop", `{"prefix": "fixture_", "defaultTier": "pro", "quotaRetryAfter": 60, "scopes": {"write": ["read"]}}`)
	do("PUT gates/checkout", `{"keyspaces": ["shop"], "headers": ["X-Shop-Key"], "scopes": ["write"], "cost": 3}`)
	do("PUT keyspaces/shop/owners/acme", `{"limits": [`+credits+`]}`)
	for _, path := range []string{"tiers/gone", "keyspaces/gone", "gates/gone", "keyspaces/shop/owners/gone"} {
		do("PUT "+path, map[bool]string{true: `{"limits": []}`, false: `{}`}[path == "tiers/gone"])
		do("DELETE "+path, "")
	}

	used := create(`, "name": "prüfung", "owner": "acme", "metadata": {"plan": [1, 2]}, "allowedIps": ["192.0.2.0/24", "2001:db8::1"], "expiresAt": "2999-01-01T00:00:00Z"`)
	do("POST keys/"+used.ID+"/reset-usage", "")
	for range 7 {
		n.Verify(client.VerifyRequest{Key: used.Secret, Keyspace: "shop", IP: "192.0.2.1"})
	}
	rotated := do("POST keys/"+create("").ID+"/rotate", "", "Idempotency-Key: "+round)
	do("PATCH keys/"+create("").ID, `{"enabled": false, "tier": null, "limits": [{"name": "daily", "limit": 5, "window": "day"}]}`)
	do("DELETE keys/"+create("").ID, "")
	create(`, "owner": "leaver"`)
	do("POST keyspaces/shop/owners/leaver/revoke", "")
	do("POST keys/import", fmt.Sprintf(`{"keys": [{"id": "old-%s", "hash": "%x", "keyspace": "SHOP"}]}`, round, fsm.HashSecret("imported-"+round)))

	// The plan has only credits, so that the owner's record does not depend on the date.
	const acme = "keyspaces/shop/owners/acme"
	do("PUT tiers/plan", `{"limits": [{"name": "included", "limit": 700, "window": "total"}]}`)
	do("PUT keyspaces/shop", `{"prefix": "fixture_", "defaultTier": "pro", "quotaRetryAfter": 60, "scopes": {"write": ["read"]},
		"defaultOwnerTier": "plan", "cycle": {"timezone": "Asia/Kathmandu"}, "purgeAfter": "36500d"}`)
	do("PATCH "+acme, `{"tier": "plan", "cycle": `+parisCycle+`, "metadata": {"crm": 7}}`, "If-Match: *")
	do("POST "+acme+"/limits/credits/add", `{"amount": 50}`, "Idempotency-Key: payment-"+round)
	do("PUT keys/"+used.ID+"/limits/yearly", `{"limit": 9000, "window": "year"}`)
	do("POST keyspaces/shop/owners/leaver/reset-usage", "")
	purged := create("").ID
	do("DELETE keys/"+purged, "")
	do("POST keys/"+purged+"/purge", "")

	secrets = append(append(secrets, useCosts(t, n, round)...), usePacks(t, n, round))
	do("POST cluster/check", "")
	return append(secrets, testbed.Decode[client.IssuedKey](t, rotated, http.StatusOK).Secret, "imported-"+round)
}

func useCosts(t *testing.T, n *testbed.Node, round string) (secrets []string) {
	do := doing(t, n)
	do("PUT units/tokens", "{}")
	do("PUT units/gone", "{}")
	do("DELETE units/gone", "")
	do("PUT tiers/metered", `{"limits": [{"name": "budget", "limit": 1000, "window": "total", "unit": "tokens", "alertAt": [10, 100]},
		{"name": "overage", "limit": 100, "window": "total", "unit": "tokens", "enforce": false}]}`)
	do("PUT gates/chat", `{"keyspaces": ["shop"], "units": {"tokens": 40}, "hold": "5m", "onExpiry": "cancel", "schemes": ["Api-Key", ""], "query": ["apikey"]}`)
	verify := func(key client.IssuedKey, code, more string) client.Decision {
		d := testbed.Decode[client.Decision](t, do("POST verify", `{"keyspace": "shop", "key": "`+key.Secret+`", `+more+`}`), http.StatusOK)
		if d.Code != code {
			t.Fatalf("%s: %s", more, asJSON(d))
		}
		return d
	}

	metered := n.CreateKey(`{"keyspace": "shop", "owner": "talker", "tier": "metered", "scopes": ["read"]}`)
	do("PATCH keyspaces/shop/owners/talker", `{"tier": "metered"}`)
	verify(metered, client.CodeValid, tokens(30)+`, "cost": 2, "requestId": "verify-`+round+`"`)
	verify(metered, client.CodeQuotaExceeded, tokens(5000))
	do("POST holds/"+verify(metered, client.CodeValid, tokens(40)+`, "hold": "1h"`).Hold.ID+"/close", "{"+tokens(75)+"}")
	do("POST holds/"+verify(metered, client.CodeValid, tokens(40)+`, "hold": "1h"`).Hold.ID+"/cancel", "")
	do("POST keys/"+metered.ID+"/charge", "{"+tokens(9)+`, "requestId": "charge-`+round+`"}`)

	// This hold is open or has expired by the date, so its key is not asked about.
	waiting := n.CreateKey(`{"keyspace": "shop", "owner": "waiter", "limits": [{"name": "running", "limit": 2, "window": "concurrent"}]}`)
	do("POST holds/"+verify(waiting, client.CodeValid, tokens(40)+`, "hold": "1m"`).Hold.ID+"/extend", `{"hold": "1h", "onExpiry": "charge"}`)
	do("PUT gates/site", `{"keyspaces": ["shop"], "routes": [{"path": "/health", "public": true},
		{"methods": ["POST"], "path": "/chat/{rest...}", "scopes": [], "cost": 0, "units": {"tokens": 40}, "hold": "10s", "onExpiry": "cancel"}]}`)

	do("PUT domains/edge", `{"descriptors": [{"key": "path", "value": "/files/*", "share_threshold": true, "detailed_metric": true, "value_to_metric": true,
		"descriptors": [{"key": "user", "shadow_mode": true, "rate_limit": {"unit": "day", "requests_per_unit": 5, "name": "a", "replaces": [{"name": "b"}]}}]}]}`)
	do("PUT domains/gone", "{}")
	do("DELETE domains/gone", "")
	do("PUT policy", `{"units": {"pages": {}}, "tiers": {"filed": {"limits": [{"name": "daily", "limit": 5, "window": "day", "unit": "pages"}]}},
		"keyspaces": {"filed": {"defaultOwnerTier": "filed", "cycle": {"timezone": "Europe/Paris"}}}, "gates": {"filed": {"hold": "1m"}}, "domains": {"filed": {}}}`)

	spent := "spent-" + round
	do("POST keys/import", fmt.Sprintf(`{"keys": [{"hash": "%x", "keyspace": "shop", "scopes": ["read"], "usage": [{"name": "credits", "used": 40}]}]}`, fsm.HashSecret(spent)))
	return []string{metered.Secret, spent}
}

func usePacks(t *testing.T, n *testbed.Node, round string) (secret string) {
	do, org := doing(t, n), "keyspaces/shop/owners/org-"+round
	do("PUT "+org, `{"limits": [{"name": "pool", "limit": 10, "window": "total", "alertBelow": 45}, {"name": "spare", "limit": 99, "window": "total"}]}`)
	do("PUT keyspaces/shop/owners/team-"+round, `{"parent": "org-`+round+`"}`)
	do("PUT "+org+"/packs/bought", `{"limit": "pool", "amount": 50, "expiresAt": "2999-01-01T00:00:00Z"}`)
	do("PUT "+org+"/packs/refunded", `{"limit": "pool", "amount": 7}`)
	do("DELETE "+org+"/packs/refunded", "")
	secret = n.CreateKey(`{"keyspace": "shop", "owner": "team-` + round + `", "scopes": ["read"]}`).Secret
	do("POST verify", `{"keyspace": "shop", "key": "`+secret+`", "cost": 30, "requestId": "pack-`+round+`"}`)
	do("POST "+org+"/reset-usage", `{"limits": ["spare"]}`)
	n.CreateKey(`{"keyspace": "operator", "scopes": ["keys", "keyspace:shop"]}`)
	n.CreateKey(`{"keyspace": "shop", "owner": "forgotten"}`)
	do("POST keyspaces/shop/owners/forgotten/erase", "")
	awaitSeries(t, n, map[string]float64{"keytoll_sweeps": 0})
	return secret
}
