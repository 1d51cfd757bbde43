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

	// From format 2.
	Costs *fixtureCosts `json:",omitempty"`
	Dated *fixtureDated `json:",omitempty"`

	// From format 3.
	Edge *fixtureEdge `json:",omitempty"`
}

type fixtureEdge struct {
	Policy client.Policy // with routes and domains
	Family []client.Owner
}

func readEdge(t *testing.T, n *testbed.Node) *fixtureEdge {
	t.Helper()
	e := &fixtureEdge{Policy: testbed.Decode[client.Policy](t, n.Admin(http.MethodGet, "/v1/policy", ""), http.StatusOK)}
	for _, name := range []string{"org-1", "team-1", "org-2", "team-2"} {
		e.Family = append(e.Family, testbed.Decode[client.Owner](t, n.Admin(http.MethodGet, "/v1/keyspaces/shop/owners/"+name, ""), http.StatusOK))
	}
	return e
}

type fixtureCosts struct {
	Units      []client.DeclaredUnit
	Gate       client.Gate
	Owner      client.Owner
	Thresholds []client.Threshold
}

func readCosts(t *testing.T, n *testbed.Node) *fixtureCosts {
	t.Helper()
	c := &fixtureCosts{
		Units: list[client.DeclaredUnit](t, n, "/v1/units").Data,
		Gate:  testbed.Decode[client.Gate](t, n.Admin(http.MethodGet, "/v1/gates/chat", ""), http.StatusOK),
		Owner: testbed.Decode[client.Owner](t, n.Admin(http.MethodGet, "/v1/keyspaces/shop/owners/talker", ""), http.StatusOK),
	}
	for _, e := range list[client.Event](t, n, "/v1/events?limit=1000").Data {
		if e.Type == "quota.threshold" {
			var threshold client.Threshold
			if err := json.Unmarshal(e.Data, &threshold); err != nil {
				t.Fatal(err)
			}
			c.Thresholds = append(c.Thresholds, threshold)
		}
	}
	return c
}

// fixtureDated is what a running node drops or changes as time passes, so it is read from the backup itself.
type fixtureDated struct {
	Owners  []string
	Pending []uint64 // of the webhook
}

func readDated(t *testing.T, backup []byte) *fixtureDated {
	t.Helper()
	state, err := fsm.Read(bytes.NewReader(backup))
	if err != nil {
		t.Fatal(err)
	}
	webhook, _ := state.Webhook()
	d := &fixtureDated{Pending: webhook.Pending}
	for o := range state.ScanOwners(0) {
		u := o.Usage()
		used, units, refusals := u.Detail(u.Latest)
		line := fmt.Sprintln(o.Keyspace, o.Owner, "holds", u.OpenHolds(), "last day", used, asJSON(units), asJSON(refusals))
		for st := range o.Statements(state.LatestMs(), func(int64, int32) bool { return true }) {
			line += fmt.Sprintln(st.StartMs, st.EndMs, st.Admitted, st.Refused, st.Used, st.Holds, asJSON(st.Units), asJSON(st.Tiers))
			if st.Parent != "" || len(st.Excess) > 0 {
				line += fmt.Sprintln(st.Parent, st.Excess)
			}
		}
		for _, p := range o.Packs(state.LatestMs()) {
			line += fmt.Sprintln(p.ID, p.Limit, p.Amount, p.Used, p.Lost, p.Status, p.ExpiresAtMs)
		}
		d.Owners = append(d.Owners, line)
	}

	var again bytes.Buffer
	if _, err := state.Capture().Write(&again); err != nil || !bytes.Equal(again.Bytes(), backup) {
		t.Errorf("the backup does not come out as it went in: %v", err)
	}
	return d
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
		Audit:    list[client.AuditEvent](t, n, "/v1/audit?limit=1000").Data,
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
	if want.Costs != nil {
		backup, err := os.ReadFile(filepath.Join(dir, "backup"))
		if err != nil {
			t.Fatal(err)
		}
		got.Costs, got.Dated = readCosts(t, n), readDated(t, backup)
	}
	if want.Edge != nil {
		got.Edge = readEdge(t, n)
	}
	got.Decisions = map[string]string{}
	for secret := range want.Decisions {
		got.Decisions[secret] = decisionOf(n, secret)
	}
	gotText, _ := json.Marshal(got)
	if wantText, _ := json.Marshal(want); !bytes.Equal(gotText, wantText) {
		t.Errorf("read\n%s\nwant\n%s", gotText, wantText)
	}
}
