//go:build clients

package clients

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// suite is cases.json.
type suite struct {
	Guards map[string]guard
	Gates  map[string]client.Gate
	Cases  []testCase

	guardsJSON json.RawMessage // for the apps
}

type guard struct {
	Gate, Keyspace, Hold, OnExpiry string
	Scopes, Headers                []string
	Cost                           int64
	Units                          map[string]int64
	PassPreflights, Adopt          bool
	Scripted                       bool // it asks the scripted node, not the cluster
}

// testCase is some requests with one new key.
type testCase struct {
	Name, Guard string
	Gateway     bool              // a node's own gateway check must pass it too
	Except      map[string]string // why an app cannot pass it
	Key         client.NewKey
	Owners      []client.Owner // the key's own, and then those above it
	Revoked     bool
	Public      bool // a FastAPI dependency has no Access to give
	Node        *script
	Steps       []step
	Used        map[string]int64 // by unit, once no hold is open
}

// readSuite also makes a gate for each guard.
func readSuite(t *testing.T, r *rig) *suite {
	text, err := os.ReadFile("cases.json")
	if err != nil {
		t.Fatal(err)
	}
	s, decoder := new(suite), json.NewDecoder(strings.NewReader(string(text)))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(s); err != nil {
		t.Fatal(err)
	}
	var raw struct{ Guards json.RawMessage }
	if err := json.Unmarshal(text, &raw); err != nil {
		t.Fatal(err)
	}
	s.guardsJSON = raw.Guards
	for name, g := range s.Guards {
		gate := client.Gate{Keyspaces: []string{cmp.Or(g.Keyspace, "default")}, Headers: g.Headers, Scopes: g.Scopes, Cost: new(cmp.Or(g.Cost, 1)), Units: g.Units}
		if g.Hold != "" {
			gate.Hold = &g.Hold
		}
		if _, err := r.cluster.Client().PutGate(t.Context(), name, gate); err != nil {
			t.Fatal(err)
		}
	}
	for name, gate := range s.Gates {
		if _, err := r.cluster.Client().PutGate(t.Context(), name, gate); err != nil {
			t.Fatal(err)
		}
	}
	return s
}

const gateway = "gateway"

func testCases(t *testing.T, r *rig, s *suite, apps []app) {
	for _, a := range append([]app{{gateway, r.node.URL() + "/v1/forward-auth"}}, apps...) {
		for place, c := range s.Cases {
			// CORSMiddleware answers preflights before any dependency runs.
			if a.name == gateway && !c.Gateway || a.name == "fastapi-dependency" && (c.Public || s.Guards[c.Guard].PassPreflights) {
				continue
			}
			t.Run(a.name+"/"+c.Name, func(t *testing.T) {
				if why := c.Except[a.name]; why != "" {
					t.Skip(why)
				}
				t.Parallel()
				c.run(t, r, a, place)
			})
		}
	}
}

func (c testCase) run(t *testing.T, r *rig, a app, place int) {
	admin := r.cluster.Client()
	key := &client.IssuedKey{Key: client.Key{ID: "k"}, Secret: strconv.Itoa(place)}
	if c.Node == nil {
		key = c.createKey(t, admin)
	}
	v := visit{t: t, admin: admin, node: r.node, key: key, url: a.url + "/" + c.Guard, atGateway: a.name == gateway}
	for i, s := range c.Steps {
		if s.Via != "" {
			s = v.throughGateway(s)
		}
		if s.HangUp != "" {
			v.hangUp(s)
			continue
		}
		began := time.Now()
		if err := v.judge(s, v.send(s)); err != nil {
			t.Fatalf("step %d: %v", i+1, err)
		}
		if c.Used != nil && time.Since(began) >= time.Second { // a response waits no longer for its close
			awaitUsage(t, admin, key.ID, nil)
		}
	}
	if c.Used != nil {
		awaitUsage(t, admin, key.ID, c.Used)
	}
}

func (c testCase) createKey(t *testing.T, admin *client.Client) *client.IssuedKey {
	wanted := c.Key
	if c.Used != nil {
		wanted.Limits = append(meters(), wanted.Limits...)
	}
	var parent *string
	for _, owner := range slices.Backward(c.Owners) {
		wanted.Owner, owner.Parent = rand.Text(), parent
		if _, err := admin.PutOwner(t.Context(), cmp.Or(wanted.Keyspace, "default"), wanted.Owner, owner); err != nil {
			t.Fatal(err)
		}
		parent = new(wanted.Owner)
	}
	key, err := admin.CreateKey(t.Context(), wanted)
	if err == nil && c.Revoked {
		err = admin.RevokeKey(t.Context(), key.ID)
	}
	if err != nil {
		t.Fatal(err)
	}
	return key
}

// meters are limits that are there to count, each named as its unit.
func meters() []client.Limit {
	return []client.Limit{{Name: "requests", Limit: 1e6, Window: "total"}, {Name: "tokens", Limit: 1e8, Window: "total", Unit: "tokens"}}
}

// awaitUsage waits until a key has no open hold, and has used exactly those amounts.
func awaitUsage(t *testing.T, admin *client.Client, id string, want map[string]int64) {
	t.Helper()
	testbed.Eventually(t, func() error {
		key, err := admin.Key(t.Context(), id)
		if err != nil {
			return err
		}
		found := 0
		for _, u := range key.Usage {
			amount, listed := want[u.Name]
			if u.Held > 0 || listed && u.Used != amount {
				return fmt.Errorf("the usage is %+v, want %v", key.Usage, want)
			}
			if listed {
				found++
			}
		}
		if found != len(want) {
			return fmt.Errorf("the usage %+v lacks some of %v", key.Usage, want)
		}
		return nil
	})
}

func TestTheCasesCanFail(t *testing.T) {
	v := visit{key: &client.IssuedKey{Key: client.Key{ID: "k"}}}
	admitted := step{Status: 200, Headers: map[string]string{"RateLimit": "r=#", "Retry-After": ""}, Seen: map[string]string{"x-key-id": "{id}"}}
	refused := step{Status: 401, Code: "revoked"}
	const inside, problem = `{"key":"k","seen":{"x-key-id":"k"}}`, `{"code":"revoked","status":401,"title":"Unauthorized"}`
	limited := http.Header{"Ratelimit": {"r=1"}}
	coded := http.Header{"X-Keytoll-Code": {"revoked"}, "Content-Type": {"application/problem+json"}}
	for name, c := range map[string]struct {
		step  step
		reply testbed.Reply
	}{
		"right: admitted":      {admitted, testbed.Reply{Status: 200, Header: limited, Body: inside}},
		"right: refused":       {refused, testbed.Reply{Status: 401, Header: coded, Body: problem}},
		"another status":       {admitted, testbed.Reply{Status: 201, Header: limited, Body: inside}},
		"a header missing":     {admitted, testbed.Reply{Status: 200, Body: inside}},
		"a header too many":    {admitted, testbed.Reply{Status: 200, Header: http.Header{"Ratelimit": {"r=1"}, "Retry-After": {"1"}}, Body: inside}},
		"a header twice":       {admitted, testbed.Reply{Status: 200, Header: http.Header{"Ratelimit": {"r=1", "r=1"}}, Body: inside}},
		"a forged header":      {admitted, testbed.Reply{Status: 200, Header: limited, Body: `{"key":"k","seen":{"x-key-id":"k","x-key-admin":"1"}}`}},
		"no key for a handler": {admitted, testbed.Reply{Status: 200, Header: limited, Body: `{"seen":{"x-key-id":"k"}}`}},
		"the handler ran":      {refused, testbed.Reply{Status: 401, Header: coded, Body: inside}},
	} {
		if err := v.judge(c.step, c.reply); (err == nil) != strings.HasPrefix(name, "right") {
			t.Errorf("%s: %v", name, err)
		}
	}
}
