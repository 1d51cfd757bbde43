package acceptance

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

var writeFixture = flag.Bool("write-fixture", false, "add the current format to testdata; an existing one is never replaced")

// Each folder in testdata/formats has a data folder and a backup that a release
// wrote, and what that release read from them. Every later one must read the same.
func TestEveryReleasedFormatOpens(t *testing.T) {
	t.Parallel()
	// Until it is released, the current format may change, and is tried with a fixture made now.
	dirs, _ := filepath.Glob("testdata/formats/*")
	switch current := filepath.Join("testdata", "formats", fmt.Sprint(fsm.Format)); len(dirs) {
	case fsm.Format:
	case fsm.Format - 1:
		if !*writeFixture {
			current = filepath.Join(t.TempDir(), filepath.Base(current))
		}
		makeFixture(t, current)
		dirs = append(dirs, current)
	default:
		t.Fatalf("format %d is not the only one without a fixture in %v", fsm.Format, dirs)
	}
	for _, dir := range dirs {
		t.Run(filepath.Base(dir)+" data folder", func(t *testing.T) {
			c := testbed.New(t, testbed.Options{Nodes: 1})
			archive, err := zip.OpenReader(filepath.Join(dir, "data.zip"))
			if err == nil {
				err = errors.Join(os.CopyFS(c.Nodes[0].DataDir, archive), archive.Close())
			}
			if err != nil {
				t.Fatal(err)
			}
			c.StartAll()
			checkFixture(t, c.Nodes[0], dir)
		})
		t.Run(filepath.Base(dir)+" backup", func(t *testing.T) {
			c := testbed.Start(t, testbed.Options{Nodes: 1})
			if out := testbed.Run(t, c.ClientEnv(), "restore", filepath.Join(dir, "backup")); out.Code != 0 {
				t.Fatalf("%+v", out)
			}
			checkFixture(t, c.Nodes[0], dir)
		})
	}
}

// fixtureState is read through the wire types, so a later release may add fields.
type fixtureState struct {
	Keys      []client.PortableKey
	Tiers     []client.Tier
	Keyspace  client.Keyspace
	Gate      client.Gate
	Owner     client.Owner
	Audit     []client.AuditEvent
	Decisions map[string]string // by secret
}

func readFixtureState(t *testing.T, n *testbed.Node) fixtureState {
	t.Helper()
	get := func(path string) testbed.Reply { return n.Admin(http.MethodGet, path, "") }
	s := fixtureState{
		Keys:     list[client.PortableKey](t, n, "/v1/keys/export").Data,
		Tiers:    list[client.Tier](t, n, "/v1/tiers").Data,
		Keyspace: testbed.Decode[client.Keyspace](t, get("/v1/keyspaces/shop"), http.StatusOK),
		Gate:     testbed.Decode[client.Gate](t, get("/v1/gates/checkout"), http.StatusOK),
		Owner:    testbed.Decode[client.Owner](t, get("/v1/keyspaces/shop/owners/acme"), http.StatusOK),
		Audit:    list[client.AuditEvent](t, n, "/v1/audit").Data,
	}
	if s.Audit[0].Action == "cluster.restore" {
		s.Audit = s.Audit[1:]
	}
	return s
}

// decisionOf has only what does not depend on today's date.
func decisionOf(n *testbed.Node, secret string) string {
	d := n.Verify(client.VerifyRequest{Key: secret, Keyspace: "shop", IP: "192.0.2.1", Scopes: []string{"read"}, Cost: new(int64(0))})
	words := []string{d.Code}
	for _, l := range d.Limits {
		if l.Window == "total" {
			words = append(words, fmt.Sprint(l.Name, "=", l.Remaining))
		}
	}
	return strings.Join(words, " ")
}

func checkFixture(t *testing.T, n *testbed.Node, dir string) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(dir, "state.json"))
	var want fixtureState
	if err = errors.Join(err, json.Unmarshal(text, &want)); err != nil || len(want.Decisions) == 0 {
		t.Fatal("the fixture is empty: ", err)
	}
	got := readFixtureState(t, n)
	got.Decisions = map[string]string{}
	for secret := range want.Decisions {
		got.Decisions[secret] = decisionOf(n, secret)
	}
	gotText, _ := json.Marshal(got)
	if wantText, _ := json.Marshal(want); !bytes.Equal(gotText, wantText) {
		t.Errorf("read\n%s\nwant\n%s", gotText, wantText)
	}
}

// makeFixture uses every command twice: once before a snapshot, and once in the log after it.
func makeFixture(t *testing.T, dir string) {
	c := testbed.Start(t, testbed.Options{Nodes: 1, Flags: []string{"--snapshot-entries", "1"}})
	n := c.Nodes[0]
	secrets := useEveryCommand(t, n, "1")
	n.Kill() // so that some allowance is lost
	n.Start()
	n.AwaitReady()
	testbed.Eventually(t, func() error {
		if n.Metric("keytoll_raft_snapshots_total") < 1 {
			return errors.New("no snapshot yet")
		}
		return nil
	})
	n.Flags = nil
	n.Restart()
	secrets = append(secrets, useEveryCommand(t, n, "2")...)

	decisions := map[string]string{}
	for _, secret := range secrets {
		decisions[secret] = decisionOf(n, secret)
	}
	state := readFixtureState(t, n)
	state.Decisions = decisions
	text, _ := json.MarshalIndent(state, "", " ")
	backup := n.Must(http.StatusOK, http.MethodGet, "/v1/backup", "").Body
	n.Stop()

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

func useEveryCommand(t *testing.T, n *testbed.Node, round string) (secrets []string) {
	do := func(request, body string, headers ...string) testbed.Reply {
		method, path, _ := strings.Cut(request, " ")
		r := n.Admin(method, "/v1/"+path, body, headers...)
		if r.Status/100 != 2 {
			t.Fatalf("%s: %s", request, r)
		}
		return r
	}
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

	do("POST cluster/check", "")
	return append(secrets, testbed.Decode[client.IssuedKey](t, rotated, http.StatusOK).Secret, "imported-"+round)
}
