package acceptance

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const (
	portalSecret = "test-session-secret-0123456789abcdef"

	hubKeys      = "/api/v1/hub/api-keys"
	oldHubKeys   = "/api/v1/hub/keys"
	hiveKeys     = "/api/v1/api-keys"
	terminusKeys = "/api/v1/account/api-keys"
	keeperKeys   = "/api/keys"
	webhookKeys  = "/api/api-keys"
)

var portalEnv = []string{"KEYTOLL_SESSION_SECRET=" + portalSecret}

func TestSelfService(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Env: portalEnv, Flags: []string{"--ip-limit", "0"}})
	for name, test := range map[string]func(*portal){
		"hub":                 hubFromStartToEnd,
		"hub tiers":           hubTiers,
		"hub gates":           hubGatesShareAQuota,
		"hub list":            hubListsTheOldestHundred,
		"hive":                hiveFromStartToEnd,
		"hive bad input":      hiveBadInput,
		"hive scopes":         hiveScopesImply,
		"hive delegation":     hiveKeysPassOnNoMore,
		"hive gains":          hiveKeysGainNothing,
		"operator's fields":   adminsEditWhatAnOperatorSetOnAKey,
		"organizations":       organizationsInEveryShape,
		"terminus":            terminusFromStartToEnd,
		"keeper":              keeperFromStartToEnd,
		"who may do what":     whoMayDoWhat,
		"strangers' keys":     strangersKeysDoNotExist,
		"order of refusals":   orderOfRefusals,
		"cookie":              cookieWritesAreGuarded,
		"bad tokens":          badSessionTokens,
		"racing for room":     racingForTheLastKeys,
		"racing a revocation": racingARevocation,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(newPortal(t, c))
		})
	}
}

// portal calls the self-service APIs as one fresh organization, each time on the next node.
type portal struct {
	*testing.T
	nodes []*testbed.Node
	turn  *atomic.Int64
	org   string
	user  string
	admin string // the user's session token, as the organization's admin
}

func newPortal(t *testing.T, c *testbed.Cluster) *portal {
	p := &portal{T: t, nodes: c.Nodes, turn: new(atomic.Int64), org: "org-" + rand.Text(), user: "user-" + rand.Text()}
	p.admin = p.token(nil)
	return p
}

// token signs the admin's claims with some changed. A nil leaves one out.
func (p *portal) token(changes jwt.MapClaims) string {
	token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, p.claims(changes)).SignedString([]byte(portalSecret))
	if err != nil {
		p.Fatal(err)
	}
	return token
}

func (p *portal) claims(changes jwt.MapClaims) jwt.MapClaims {
	claims := jwt.MapClaims{"sub": p.user, "name": "Test Admin", "org_id": p.org, "role": "admin", "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	return claims
}

func (p *portal) node() *testbed.Node { return p.nodes[int(p.turn.Add(1))%len(p.nodes)] }

// call sends a line such as "GET /api/keys", with a Bearer credential unless it is empty.
func (p *portal) call(credential, line, body string, headers ...string) testbed.Reply {
	method, path, _ := strings.Cut(line, " ")
	if credential != "" {
		headers = append(headers, "Authorization: Bearer "+credential)
	}
	return p.node().Send(method, path, body, headers...)
}

// want is call, and ends the test unless it gets that status.
func (p *portal) want(status int, credential, line, body string, headers ...string) testbed.Reply {
	p.Helper()
	r := p.call(credential, line, body, headers...)
	if r.Status != status {
		p.Fatalf("%s %.200s: got %s, want status %d", line, body, r, status)
	}
	return r
}

// wantBody checks a reply's whole body.
func (p *portal) wantBody(r testbed.Reply, body string) {
	p.Helper()
	if strings.TrimSpace(r.Body) != body {
		p.Errorf("got %s, want %s", r, body)
	}
}

// operatorKey creates a key through /v1.
func (p *portal) operatorKey(k client.NewKey) client.IssuedKey {
	p.Helper()
	body, _ := json.Marshal(k)
	return testbed.Decode[client.IssuedKey](p, p.call(testbed.RootToken, "POST /v1/keys", string(body)), http.StatusCreated)
}

func (p *portal) operatorView(id string) client.Key {
	p.Helper()
	return testbed.Decode[client.Key](p, p.call(testbed.RootToken, "GET /v1/keys/"+id, ""), http.StatusOK)
}

// wantAtGate checks every node's decision on a secret.
func (p *portal) wantAtGate(gate, secret, code string) {
	p.Helper()
	for range p.nodes {
		if r := p.call(secret, "GET /v1/forward-auth/"+gate, ""); r.Code() != code {
			p.Errorf("gate %s answers %q (%s), want %q", gate, r.Code(), r, code)
		}
	}
}

// jsonFields is a JSON object, for checking exactly which fields it has.
type jsonFields map[string]json.RawMessage

// text is a string field, or the JSON of any other.
func (f jsonFields) text(name string) string {
	var text string
	if string(f[name]) == "null" || json.Unmarshal(f[name], &text) != nil {
		return string(f[name])
	}
	return text
}

func (f jsonFields) object(name string) (inner jsonFields) {
	_ = json.Unmarshal(f[name], &inner) // wantFields reports an empty one
	return inner
}

func (p *portal) object(r testbed.Reply) jsonFields {
	p.Helper()
	return testbed.Decode[jsonFields](p, r, r.Status)
}

// created checks that a creation succeeded and may not be cached.
func (p *portal) created(credential, path, body string) jsonFields {
	p.Helper()
	r := p.want(http.StatusCreated, credential, "POST "+path, body)
	if got := r.Header.Get("Cache-Control"); got != "no-store" {
		p.Errorf("a secret came with Cache-Control %q", got)
	}
	return p.object(r)
}

// listed reads a list, in the envelope that its API has.
func (p *portal) listed(credential, path string) []jsonFields {
	p.Helper()
	r := p.call(credential, "GET "+path, "")
	if path == hubKeys || path == oldHubKeys || path == terminusKeys {
		return testbed.Decode[struct{ Data []jsonFields }](p, r, http.StatusOK).Data
	}
	return testbed.Decode[[]jsonFields](p, r, http.StatusOK)
}

// wantFields checks that an object has exactly the fields, each written as
// "name" or "name=value".
func (p *portal) wantFields(got jsonFields, fields ...string) {
	p.Helper()
	var names []string
	for _, field := range fields {
		name, value, hasValue := strings.Cut(field, "=")
		names = append(names, name)
		if hasValue && got.text(name) != value {
			p.Errorf("%s is %s, want %s", name, got.text(name), value)
		}
	}
	slices.Sort(names)
	if has := slices.Sorted(maps.Keys(got)); !slices.Equal(has, names) {
		p.Errorf("the fields are %v, want %v", has, names)
	}
}

func (p *portal) wantIDs(keys []jsonFields, ids ...string) {
	p.Helper()
	var got []string
	for _, k := range keys {
		got = append(got, k.text("id"))
	}
	if !slices.Equal(got, ids) {
		p.Fatalf("listed %v, want %v", got, ids)
	}
}

func (p *portal) wantTime(f jsonFields, name string) {
	p.Helper()
	if _, err := time.Parse(client.TimeLayout, f.text(name)); err != nil {
		p.Errorf("%s: %v", name, err)
	}
}

// wantCoded checks an error of hub or terminus.
func (p *portal) wantCoded(r testbed.Reply, code string) {
	p.Helper()
	p.wantFields(p.object(r), "error")
	p.wantFields(p.object(r).object("error"), "code="+code, "message")
}

func (p *portal) wantDeprecated(r testbed.Reply) {
	p.Helper()
	for name, value := range map[string]string{
		"Deprecation": "true", "Link": `</api/v1/hub/api-keys>; rel="successor-version"`, "Sunset": "Sat, 01 Jan 2028 00:00:00 GMT",
	} {
		if got := r.Header.Get(name); got != value {
			p.Errorf("%s has %s %q, want %q", r, name, got, value)
		}
	}
}
