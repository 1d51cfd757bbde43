package acceptance

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// consoleUser keeps cookies as a browser would, and sends each request to the next node.
type consoleUser struct {
	t       *testing.T
	nodes   []*testbed.Node
	turn    int
	cookies map[string]string
}

func newConsoleUser(t *testing.T, c *testbed.Cluster) *consoleUser {
	return &consoleUser{t: t, nodes: c.Nodes, cookies: map[string]string{}}
}

func consoleSignIn(t *testing.T, c *testbed.Cluster, credential string) *consoleUser {
	t.Helper()
	u := newConsoleUser(t, c)
	u.post(http.StatusSeeOther, "sign-in", "credential="+credential)
	return u
}

func (u *consoleUser) send(status int, method, path, form string, headers ...string) testbed.Reply {
	u.t.Helper()
	for name, value := range u.cookies {
		headers = append(headers, "Cookie: "+name+"="+value)
	}
	u.turn++
	r := u.nodes[u.turn%len(u.nodes)].Send(method, "/console/"+strings.TrimPrefix(path, "/console/"), form, headers...)
	if r.Status != status {
		u.t.Fatalf("%s %s: got %s, want status %d", method, path, r, status)
	}
	for _, cookie := range (&http.Response{Header: r.Header}).Cookies() {
		if u.cookies[cookie.Name] = cookie.Value; cookie.MaxAge < 0 {
			delete(u.cookies, cookie.Name)
		}
	}
	return r
}

func (u *consoleUser) get(status int, path string) testbed.Reply {
	u.t.Helper()
	return u.send(status, http.MethodGet, path, "")
}

func (u *consoleUser) post(status int, path, form string, headers ...string) testbed.Reply {
	u.t.Helper()
	return u.send(status, http.MethodPost, path, form, append(headers, "Content-Type: application/x-www-form-urlencoded")...)
}

// find returns a pattern's group from a page.
func (u *consoleUser) find(path, pattern string) string {
	u.t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(u.get(http.StatusOK, path).Body)
	if match == nil {
		u.t.Fatalf("%s has no %s", path, pattern)
	}
	return match[1]
}

func (u *consoleUser) once(path string) string {
	u.t.Helper()
	return "once=" + u.find(path, `name="once" value="(\w+)"`)
}

func (u *consoleUser) shownSecret(path string) string {
	u.t.Helper()
	return u.find(path, `id="secret">(\w+)<`)
}

func (u *consoleUser) wantSignedOut() {
	u.t.Helper()
	for range u.nodes {
		copied := *u
		copied.cookies, u.turn = maps.Clone(u.cookies), u.turn+1
		if to := copied.get(http.StatusSeeOther, "keys").Header.Get("Location"); !strings.HasPrefix(to, "/console/sign-in") {
			u.t.Errorf("led to %s, not to the sign-in", to)
		}
	}
}

func consoleOperator(n *testbed.Node, scope string) client.IssuedKey {
	return n.CreateKey(fmt.Sprintf(`{"keyspace": "operator", "scopes": [%q]}`, scope))
}

func TestConsole(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Flags: []string{"--trusted-proxies", "127.0.0.1/32"}})
	for _, part := range []struct {
		name string
		run  func(*testing.T, *testbed.Cluster)
	}{
		{"sign-in", consoleSignsIn}, {"a session ends with its key", consoleSessionsEnd}, {"read keys", consoleReadKeysChangeNothing},
		{"guards", consoleGuardsItsForms}, {"repeats", consoleIssuesOnce}, {"text", consoleKeepsTextAsText}, {"explain", consoleExplains},
	} {
		t.Run(part.name, func(t *testing.T) { part.run(t, c) })
	}
	for _, n := range c.Nodes {
		if log := n.Log(); strings.Contains(log, testbed.RootToken) || regexp.MustCompile(`kt(op)?_\w{40}`).MatchString(log) {
			t.Errorf("%s logged a secret", n.Name)
		}
	}
}

func consoleSignsIn(t *testing.T, c *testbed.Cluster) {
	u, n := newConsoleUser(t, c), c.Nodes[0]
	u.wantSignedOut()
	for secret, status := range map[string]int{
		testbed.RootToken + "x":             http.StatusUnauthorized,
		n.CreateKey(`{}`).Secret:            http.StatusUnauthorized,
		consoleOperator(n, "verify").Secret: http.StatusForbidden,
	} {
		if r := u.post(status, "sign-in", "credential="+secret); strings.Contains(r.Body, secret) || len(u.cookies) > 0 {
			t.Errorf("a refused sign-in left %v and %s", u.cookies, r)
		}
	}

	const root = "credential=" + testbed.RootToken
	for next, want := range map[string]string{
		"/console/keys?q=a": "/console/keys?q=a", "//elsewhere.invalid/console/": "/console/", `/console/../\elsewhere.invalid`: "/console/",
	} {
		if got := u.post(http.StatusSeeOther, "sign-in?next="+url.QueryEscape(next), root).Header.Get("Location"); got != want {
			t.Errorf("next=%s leads to %s, want %s", next, got, want)
		}
	}
	for proto, secure := range map[string]bool{"http": false, "https": true} {
		cookie, err := http.ParseSetCookie(u.post(http.StatusSeeOther, "sign-in", root, "X-Forwarded-Proto: "+proto).Header.Get("Set-Cookie"))
		if err != nil || !cookie.HttpOnly || cookie.SameSite != http.SameSiteLaxMode || cookie.Secure != secure {
			t.Errorf("over %s the cookie is %v (%v)", proto, cookie, err)
		}
	}
	for range c.Nodes {
		u.get(http.StatusOK, "")
	}
	u.post(http.StatusSeeOther, "sign-out", "")
	u.wantSignedOut()
}

func consoleSessionsEnd(t *testing.T, c *testbed.Cluster) {
	n := c.Nodes[0]
	for _, end := range []struct{ method, path, body string }{
		{http.MethodDelete, "", ""}, {http.MethodPost, "/rotate", ""}, {http.MethodPatch, "", `{"enabled": false}`},
	} {
		k := consoleOperator(n, "admin")
		u := consoleSignIn(t, c, k.Secret)
		u.get(http.StatusOK, "keys")
		n.Admin(end.method, "/v1/keys/"+k.ID+end.path, end.body)
		u.wantSignedOut()
	}

	// Whoever rotates their own key must still get to see its new secret.
	k := consoleOperator(n, "admin")
	u, other, page := consoleSignIn(t, c, k.Secret), consoleSignIn(t, c, k.Secret), "keys/"+k.ID
	u.post(http.StatusSeeOther, page+"/rotate", u.once(page+"/rotate"))
	consoleSignIn(t, c, u.shownSecret(page))
	other.wantSignedOut()
}

func consoleReadKeysChangeNothing(t *testing.T, c *testbed.Cluster) {
	n := c.Nodes[0]
	key := "keys/" + n.CreateKey(daily(5)).ID
	u := consoleSignIn(t, c, consoleOperator(n, "read").Secret)
	before := n.Admin(http.MethodGet, "/v1/audit", "").Body

	writes := []string{"new-key", "new-tier", "new-keyspace", "new-gate"}
	for _, action := range []string{"edit", "rotate", "disable", "enable", "reset-usage", "revoke"} {
		writes = append(writes, key+"/"+action)
	}
	for _, policy := range []string{"tiers/partner", "keyspaces/hub", "gates/hub"} {
		writes = append(writes, policy+"/edit", policy+"/delete")
	}
	for _, path := range writes {
		u.get(http.StatusForbidden, path)
		u.post(http.StatusForbidden, path, "name=changed")
	}
	for _, path := range []string{"", "keys", key, "tiers", "keyspaces", "gates", "audit", "explain"} {
		body := u.get(http.StatusOK, path).Body
		if i := slices.IndexFunc(writes, func(write string) bool { return strings.Contains(body, write) }); i >= 0 {
			t.Errorf("/console/%s offers %s", path, writes[i])
		}
	}
	if after := n.Admin(http.MethodGet, "/v1/audit", "").Body; after != before {
		t.Errorf("something changed: %s", after)
	}
}

func consoleGuardsItsForms(t *testing.T, c *testbed.Cluster) {
	u, k := consoleSignIn(t, c, testbed.RootToken), c.Nodes[0].CreateKey(`{}`)
	revoke := "keys/" + k.ID + "/revoke"
	for _, from := range []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site", "Origin: http://elsewhere.invalid", "Origin: null"} {
		u.post(http.StatusForbidden, revoke, "", from)
		u.post(http.StatusForbidden, "sign-in", "credential="+testbed.RootToken, from)
	}
	u.post(http.StatusRequestEntityTooLarge, revoke, "x="+strings.Repeat("x", 512<<10))
	u.post(http.StatusRequestEntityTooLarge, "sign-in", "credential="+strings.Repeat("x", 8<<10))
	u.post(http.StatusBadRequest, revoke, "x=%zz")

	for path, status := range map[string]int{revoke: http.StatusOK, "sign-in": http.StatusOK, "nowhere": http.StatusNotFound} {
		h := u.get(status, path).Header
		policy := h.Get("Content-Security-Policy")
		if !strings.Contains(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") ||
			strings.Contains(policy, "unsafe") || h.Get("Cache-Control") != "no-store" {
			t.Errorf("%s has the headers %v", path, h)
		}
	}
	wantCode(t, c.Nodes, k.Secret, client.CodeValid)
	if r := c.Nodes[0].Send(http.MethodGet, "/console", ""); r.Header.Get("Location") != "/console/" {
		t.Errorf("/console answers %s", r)
	}
}

func consoleIssuesOnce(t *testing.T, c *testbed.Cluster) {
	u := consoleSignIn(t, c, testbed.RootToken)
	once := u.once("new-key")
	page := u.post(http.StatusSeeOther, "new-key", once+"&owner=twice").Header.Get("Location")
	u.post(http.StatusSeeOther, "new-key", once+"&owner=twice")
	first := u.shownSecret(page)
	if strings.Contains(u.get(http.StatusOK, page).Body, first) {
		t.Error("the secret is shown twice")
	}
	if r := u.post(http.StatusUnprocessableEntity, "new-key", once+"&owner=twice&name=other"); strings.Contains(r.Body, once[len("once="):]) {
		t.Error("a used form comes back as the same form, so it can never be sent")
	}
	if keys := testbed.Decode[client.Page[client.Key]](t, c.Nodes[0].Admin(http.MethodGet, "/v1/keys?owner=twice", ""), http.StatusOK); len(keys.Data) != 1 {
		t.Errorf("one form made %d keys", len(keys.Data))
	}

	rotation := u.once(page+"/rotate") + "&grace=1h"
	u.post(http.StatusSeeOther, page+"/rotate", rotation)
	unseen := u.shownSecret(page)
	u.post(http.StatusSeeOther, page+"/rotate", rotation)
	wantCode(t, c.Nodes, u.shownSecret(page), client.CodeValid)
	wantCode(t, c.Nodes, first, client.CodeValid)
	wantCode(t, c.Nodes, unseen, client.CodeRevoked)
}

func consoleKeepsTextAsText(t *testing.T, c *testbed.Cluster) {
	const markup = `"'></textarea></title><marquee>`
	n := c.Nodes[0]
	k := n.CreateKey(fmt.Sprintf(`{"name": %q, "owner": %[1]q, "scopes": [%[1]q], "metadata": {%[1]q: 1},
		"limits": [{"name": %[1]q, "limit": 1, "window": "total"}]}`, markup))
	n.Check(k.Secret)
	u, key := consoleSignIn(t, c, testbed.RootToken), "keys/"+k.ID
	replies := []testbed.Reply{
		u.post(http.StatusOK, "explain", "key="+k.Secret),
		u.post(http.StatusUnprocessableEntity, "new-key", u.once("new-key")+"&allowedIps="+url.QueryEscape(markup)),
	}
	for _, path := range []string{"", "keys?q=" + url.QueryEscape(markup), key, key + "/edit", key + "/revoke", "audit"} {
		replies = append(replies, u.get(http.StatusOK, path))
	}
	for _, r := range replies {
		if strings.Contains(r.Body, "<marquee") || !strings.Contains(r.Body, "&lt;marquee&gt;") {
			t.Errorf("the text is missing, or has become markup: %s", r)
		}
	}
}

func consoleExplains(t *testing.T, c *testbed.Cluster) {
	n := c.Nodes[0]
	u := consoleSignIn(t, c, consoleOperator(n, "read").Secret)
	const oneCredit = `{"limits": [{"name": "credits", "limit": 1, "window": "total"}]}`
	fresh, spent, rotated := n.CreateKey(oneCredit), n.CreateKey(oneCredit), n.CreateKey(`{}`)
	fenced := n.CreateKey(`{"allowedIps": ["203.0.113.0/24"]}`)
	n.Check(spent.Secret)
	n.Must(http.StatusOK, http.MethodPost, "/v1/keys/"+rotated.ID+"/rotate", "")
	n.Must(http.StatusOK, http.MethodPut, "/v1/gates/scoped", `{"scopes": ["refund"]}`)
	admin := consoleSignIn(t, c, consoleOperator(n, "admin").Secret)
	routed := "name=routed&keyspaces=default&routes="
	if r := admin.post(http.StatusUnprocessableEntity, "new-gate", routed+url.QueryEscape("/a\n/b pubic")); !strings.Contains(r.Body, "Line 2") {
		t.Errorf("a bad route gets %s", r.Body)
	}
	admin.post(http.StatusSeeOther, "new-gate", routed+url.QueryEscape("/open public\r\nPOST /<b>/{id} scope=refund"))
	u.find("gates", `(POST /&lt;b&gt;/\{id\} scope=refund)`)

	for _, row := range []struct{ secret, more, code, reason string }{
		{fresh.Secret, "", "valid", "would pass"},
		{fresh.Secret, "&gate=hub", "not_found", "exists, in keyspace default"},
		{fresh.Secret, "&gate=scoped", "insufficient_scope", "The gate needs refund"},
		{fresh.Secret, "&gate=routed", "valid", "This gate has routes"},
		{fresh.Secret, "&gate=routed&request=/open?key=" + fresh.Secret, "valid", "The route is public"},
		{fresh.Secret, "&gate=routed&request=post+/<b>/7", "insufficient_scope", "The route needs refund"},
		{fresh.Secret, "&gate=routed&request=" + fresh.Secret, "unknown_route", "Matches one of"},
		{fresh.Secret[:40], "", "not_found", "No key in any keyspace"},
		{spent.Secret, "", "quota_exceeded", "waiting will not help"},
		{rotated.Secret, "", "revoked", "was rotated"},
		{fenced.Secret, "&ip=192.0.2.1", "forbidden_ip", "192.0.2.1 is not among"},
		{fenced.Secret, "&ip=203.0.113.9", "valid", "would pass"},
	} {
		body := u.post(http.StatusOK, "explain", "key="+row.secret+row.more).Body
		if !strings.Contains(body, ">"+row.code+"<") || !strings.Contains(body, row.reason) || strings.Contains(body, row.secret) {
			t.Errorf("want %s, because %q, and no secret: %s", row.code, row.reason, body)
		}
	}
	if r := u.post(http.StatusUnprocessableEntity, "explain", "key=x&ip="+fresh.Secret); strings.Contains(r.Body, fresh.Secret) {
		t.Error("a secret in the wrong box is shown again")
	}
	for typed, want := range map[string]string{fresh.Secret: "/console/keys/" + fresh.ID, fresh.Secret[:40]: "/console/keys?q=" + fresh.Prefix} {
		if got := u.post(http.StatusSeeOther, "keys", "q="+typed).Header.Get("Location"); got != want {
			t.Errorf("searching for a secret leads to %s, want %s", got, want)
		}
	}
	if k := n.Key(fresh.ID); k.Usage[0].Used != 0 || k.LastUsedAt != nil {
		t.Errorf("explaining used the key: %+v", k)
	}
}
