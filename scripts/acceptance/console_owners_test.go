package acceptance

import (
	"errors"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

var markupOrSpace = regexp.MustCompile(`(<[^>]*>|\s)+`)

// wantShown checks a page's words, whatever their markup. One that starts with ! must be missing.
func wantShown(t *testing.T, r testbed.Reply, texts ...string) {
	t.Helper()
	shown := html.UnescapeString(markupOrSpace.ReplaceAllString(r.Body, " "))
	for _, text := range texts {
		if text, absent := strings.CutPrefix(text, "!"); strings.Contains(shown, text) == absent {
			t.Errorf("%q is shown: %v, in %s", text, absent, shown)
		}
	}
}

// support is a seller whose staff are signed in to the console.
type support struct {
	*seller
	staff *consoleUser
}

func (s support) page(form, owner string) string {
	return "owners/" + s.keyspace + form + "?name=" + url.QueryEscape(owner)
}

func (s support) sees(path string, texts ...string) {
	s.Helper()
	wantShown(s.T, s.staff.get(http.StatusOK, path), texts...)
}

func (s support) run(args ...string) string {
	s.Helper()
	out := testbed.Run(s.T, s.cluster.ClientEnv(), args...)
	if out.Code != 0 {
		s.Fatalf("%v: %s", args, out.Err)
	}
	return out.Out
}

// runSupport gives each part a keyspace of its own, in one cluster.
func runSupport(t *testing.T, parts map[string]func(support)) *testbed.Cluster {
	c := testbed.Start(t, testbed.Options{})
	for name, part := range parts {
		t.Run(name, func(t *testing.T) {
			s := newSeller(t, c, name)
			s.must(200, "PUT keyspaces/$", `{"cycle": `+cycleAt(time.Now().Add(-time.Hour))+`}`)
			part(support{s, consoleSignIn(t, c, testbed.RootToken)})
		})
	}
	return c
}

func TestConsoleForSupport(t *testing.T) {
	t.Parallel()
	c := runSupport(t, map[string]func(support){
		"shared": aSharedLimitShowsOnKeys, "search": ownersAreFound, "top-up": aTopUpSentTwiceAddsOnce, "csv": theDownloadIsTheCommandsFile,
		"holds": openHoldsAreListed, "refusals": recordedRefusalsLead, "grace": aGraceIsShown, "reader": readersChangeNoOwner,
		"packs": aPackSentTwiceIsAddedOnce, "parents": theLevelThatRefusesIsNamed, "metadata": metadataIsSearched,
	})
	if r := c.Nodes[0].Send(http.MethodGet, "/", ""); r.Status != http.StatusFound || r.Header.Get("Location") != "/console/" {
		t.Errorf("/ answers %s", r)
	}
}

func aSharedLimitShowsOnKeys(s support) {
	busy, idle := s.key(`"owner": "acme"`), s.key(`"owner": "acme"`, limitsField("daily 100 day"))
	s.must(200, "PATCH keyspaces/$/owners/acme", "{"+limitsField("monthly 2 month")+"}")
	s.wantAdmitted(busy, 3, 1, 2)

	s.sees(s.page("", "acme"), "Blocked The owner's limit “monthly”, 2 per month, is used up", "2 active of 2")
	s.sees("keys/"+idle.ID, "at its limit", "Blocked The owner's limit “monthly”")
	s.sees("keys?keyspace=shared&q=ACM", "100% Owner's monthly", "at its limit", "!daily")
	s.sees("", "100% Owner's monthly", "acme All of its keys 2 per month 100%")
	if out := s.run("keys", "get", idle.ID); !regexp.MustCompile(`binding limit +monthly \(the owner's\): used up until 2`).MatchString(out) {
		s.Errorf("keys get prints %s", out)
	}
	if out := s.run("keys", "list", "--keyspace", s.keyspace); !strings.Contains(out, "daily 0/100, owner's monthly 2/2") {
		s.Errorf("keys list prints %s", out)
	}
}

func ownersAreFound(s support) {
	first := s.key(`"owner": "zed"`)
	for i := range 51 {
		s.must(200, fmt.Sprintf("PUT keyspaces/$/owners/zed-%02d", i), "{}")
	}
	const top = `<tbody>\s*<tr>\s*<td><a [^>]*>([^<]*)<`
	s.equal("the newest", s.staff.find("owners?keyspace=search", top), "zed-50")
	s.equal("a whole name", s.staff.find("owners?q=Zed", top), "zed")
	s.sees(html.UnescapeString(s.staff.find("owners?q=Zed", `href="([^"]*)" rel="next"`)), "zed-01", "zed-00", "!zed-02")
	s.check(first)
	s.equal("the last used", s.staff.find("owners?keyspace=search&sort=used", top), "zed")
	s.equal("a pasted secret", s.staff.post(http.StatusSeeOther, "owners", "q="+first.Secret).Header.Get("Location"), "/console/keys/"+first.ID)
	s.staff.get(http.StatusNotFound, s.page("", "nobody"))
	s.staff.get(http.StatusNotFound, s.page("", ""))
	s.staff.get(http.StatusUnprocessableEntity, "owners?cursor=x")
}

func metadataIsSearched(s support) {
	s.key(`"owner": "org_1"`, `"name": "alpha"`)
	s.key(`"owner": "org_2"`, `"name": "bravo"`, `"metadata": {"firm": {"names": ["M\u00fcller \u0026 <b>Sons"]}}`)
	s.must(200, "PATCH keyspaces/$/owners/org_1", `{"metadata": {"firm": "Initech Ltd"}}`)

	s.sees("owners?q=INITECH", "org_1 In metadata: Initech Ltd", "!org_2")
	s.sees("keys?q=initech", "alpha", "!bravo")
	muller := "?q=" + url.QueryEscape("müller &")
	s.sees("owners"+muller, "org_2 In metadata: Müller & <b>Sons", "!org_1")
	s.sees("keys"+muller, "bravo", "!alpha")
	s.sees("owners?q=firm", "No owner matches")
	wantShown(s.T, s.staff.post(http.StatusOK, "explain", "key=Initech"), "Which do you mean?", "org_1")
	if listed := s.must(200, "GET keys?q=Sons", "").Body + s.must(200, "GET keyspaces/$/owners?q=Initech", "").Body; strings.Contains(listed, "org_") {
		s.Errorf("the routes search metadata: %s", listed)
	}

	cashier := consoleSignIn(s.T, s.cluster, consoleOperator(s.node(), "credit").Secret) // who may read owners, and no keys
	wantShown(s.T, cashier.get(http.StatusOK, "owners?q=initech"), "org_1")
	wantShown(s.T, cashier.get(http.StatusOK, "owners"+muller), "No owner matches")
}

func aTopUpSentTwiceAddsOnce(s support) {
	key := s.key(`"owner": "acme"`, limitsField("credits 5 total"))
	s.staff.get(http.StatusUnprocessableEntity, s.page("/top-up", "acme"))
	s.must(200, "PATCH keyspaces/$/owners/acme", "{"+limitsField("credits 5 total")+"}")
	for _, path := range []string{s.page("/top-up", "acme"), "keys/" + key.ID + "/top-up"} {
		form := s.staff.once(path) + "&credits=credits&amount="
		for range 3 { // one to each node
			s.staff.post(http.StatusSeeOther, path, form+"1,000")
		}
		wantShown(s.T, s.staff.post(http.StatusUnprocessableEntity, path, form+"7"), "already sent once")
		s.staff.post(http.StatusSeeOther, path, s.staff.once(path)+"&credits=credits&amount=-5.0")
		for _, bad := range []string{"", "0", "1.5", "1,5", "1.000", "-1001"} {
			s.staff.post(http.StatusUnprocessableEntity, path, s.staff.once(path)+"&credits=credits&amount="+bad)
		}
		s.staff.post(http.StatusUnprocessableEntity, path, "credits=credits&amount=1")
	}
	s.equal("the owner's", usedOf(s.owner("acme").Usage), "credits 0/1000")
	s.equal("the key's", usedOf(s.node().Key(key.ID).Usage), "credits 0/1000")
}

func theDownloadIsTheCommandsFile(s support) {
	for _, owner := range []string{`=1+1"><marquee>`, "a;=b\r\nSet-Cookie: c", " NULL", "1.2E+15"} {
		s.check(s.key(`"owner": ` + asJSON(owner)))
		r := s.staff.get(http.StatusOK, s.page("/statements.csv", owner))
		s.equal("the file", r.Body, s.run("statements", "--keyspace", s.keyspace, "--owner", owner, "--csv"))
		if strings.Count(r.Body, "\n") != 2 || !strings.Contains(r.Body, `'`) {
			s.Errorf("want a header and one escaped row: %s", r)
		}
		if name := r.Header.Get("Content-Disposition"); !regexp.MustCompile(`^attachment; filename="[\w-]+\.csv"$`).MatchString(name) {
			s.Errorf("the file comes as %q", name)
		}
		for _, path := range []string{"owners", s.page("", owner), s.page("/plan", owner), s.page("/limit", owner), s.page("/disable", owner)} {
			if body := s.staff.get(http.StatusOK, path).Body; strings.Contains(body, "<marquee") {
				s.Errorf("the name has become markup in %s", path)
			}
		}
	}
}

func openHoldsAreListed(s support) {
	s.must(200, "PUT units/words", "{}")
	key, other := s.key(`"owner": "acme"`), s.key(`"owner": "other"`)
	s.must(200, "PATCH keyspaces/$/owners/acme", `{"limits": [{"name": "budget", "limit": 4000, "window": "month", "unit": "words"}]}`)
	hold := func(k client.IssuedKey) string {
		return s.node().Verify(client.VerifyRequest{Key: k.Secret, Keyspace: s.keyspace, Units: map[string]int64{"words": 4000}, Hold: "1h"}).Hold.ID
	}
	own, foreign := hold(key), hold(other)
	s.sees(s.page("", "acme"), own, "!"+foreign, "Open holds 1", "4,000 words", "open holds have set the rest aside")
	s.must(200, "POST holds/"+own+"/close", `{"units": {"words": 1375}}`)
	s.sees(s.page("", "acme"), "!"+own, "Not blocked", "1,375 of 4,000 words per month", "1 request, 1,375 words")
}

func recordedRefusalsLead(s support) {
	key := s.key(`"owner": "scoped"`, `"scopes": ["read"]`)
	s.must(200, "PUT gates/refunds", `{"keyspaces": ["$"], "scopes": ["refund"]}`)
	for range 54 {
		s.node().Send(http.MethodGet, "/v1/forward-auth/refunds", "", "Authorization: Bearer "+key.Secret)
	}
	const why = "The gate refunds needs the scope refund. The key has read."
	for _, text := range []string{key.Secret, key.ID, strings.ToLower(key.ID), key.Prefix, key.Prefix + "…"} {
		wantShown(s.T, s.staff.post(http.StatusOK, "explain", "key="+url.QueryEscape(text)), "insufficient_scope", " 54 ", why, "Refused now at the gate refunds")
	}
	wantShown(s.T, s.staff.post(http.StatusOK, "explain", "gate=refusals&id="+key.ID), why, "Admitted now", "!met a rate limit")
	wantShown(s.T, s.staff.post(http.StatusOK, "explain", "key=scoped"), "Which do you mean?", key.Prefix)
	wantShown(s.T, s.staff.post(http.StatusOK, "explain", "key="+key.Secret+"x"), "not_found", "!now at the gate")
	s.equal("an id at a gate", s.node().Send(http.MethodGet, "/v1/forward-auth/refusals", "", "Authorization: Bearer "+key.ID).Code(), client.CodeNotFound)

	s.equal("the owner's badge", s.staff.find("owners?q=scoped", `class="badge disabled">(\w+)<`), "refused")
	s.check(key) // it is admitted elsewhere, and still lacks the scope
	s.sees(s.page("", "scoped"), "Some requests are refused", why)
	cashier := consoleSignIn(s.T, s.cluster, consoleOperator(s.node(), "credit").Secret)
	page := cashier.get(http.StatusOK, s.page("", "scoped"))
	if wantShown(s.T, page, "Some requests are refused", "!"+why, "!"+key.Prefix); strings.Contains(page.Body, key.ID) {
		s.Error("the page names a key to someone who may read no keys")
	}
	s.must(200, "PATCH keys/"+key.ID, `{"scopes": ["read", "refund"]}`)
	s.sees(s.page("", "scoped"), "Not blocked", "!"+why, "scopes: read → read, refund")
}

func aGraceIsShown(s support) {
	key := s.key()
	rotated := ok(s.api.RotateKey(s.Context(), key.ID, client.Rotation{Grace: "48h"}))(s)
	ends := rotated.GraceEndsAt
	if key.GraceEndsAt != nil || ends == nil || time.Until(ends.Time).Round(time.Hour) != 48*time.Hour {
		s.Fatalf("the grace ends at %v, and before the rotation at %v", ends, key.GraceEndsAt)
	}
	s.sees("keys/"+key.ID, "still in its grace", ends.UTC().Format("2 Jan 2006, 15:04:05"))
	s.sees("keys?keyspace=grace", "Old secret ends in 47 h")
	if out := s.run("keys", "get", key.ID); !regexp.MustCompile(`old secret until +` + ends.String()).MatchString(out) {
		s.Errorf("keys get prints %s", out)
	}
	if body := s.must(200, "POST keys/"+key.ID+"/rotate", "").Body; strings.Contains(body, "graceEndsAt") {
		s.Errorf("a rotation with no grace leaves %s", body)
	}
	s.sees("keys/"+key.ID, "!still in its grace")
}

func readersChangeNoOwner(s support) {
	key := s.key(`"owner": "acme"`, limitsField("credits 0 total"))
	s.must(200, "PATCH keyspaces/$/owners/acme", `{"enabled": false, `+limitsField("credits 0 total")+"}")
	s.must(200, "PUT keyspaces/$/owners/acme/packs/gift", `{"limit": "credits", "amount": 1}`)
	reader := consoleSignIn(s.T, s.cluster, consoleOperator(s.node(), "read").Secret)
	pages := reader.get(http.StatusOK, s.page("", "acme")).Body + reader.get(http.StatusOK, "keys/"+key.ID).Body + reader.get(http.StatusOK, "units").Body
	forms := []string{"keys/" + key.ID + "/top-up", "new-unit"}
	for _, form := range []string{"/plan", "/limit", "/remove-limit", "/top-up", "/pack", "/void-pack", "/disable", "/enable"} {
		forms = append(forms, s.page(form, "acme"))
	}
	for _, path := range forms {
		reader.post(http.StatusForbidden, path, "")
		if path, _, _ = strings.Cut(path, "?"); strings.Contains(pages, path) {
			s.Errorf("a reader is offered %s", path)
		}
	}
	reader.get(http.StatusOK, s.page("/statements.csv", "acme"))
	newConsoleUser(s.T, s.cluster).get(http.StatusSeeOther, s.page("/statements.csv", "acme"))

	s.staff.post(http.StatusSeeOther, s.page("/remove-limit", "acme")+"&limit=credits", "")
	s.equal("after an admin removed it", usedOf(s.owner("acme").Usage), "")
}

func TestConsoleShowsTheWebhooksHealth(t *testing.T) {
	t.Parallel()
	var works atomic.Bool
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if !works.Load() {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	defer hook.Close()
	c := testbed.Start(t, testbed.Options{
		Nodes: 1, Flags: []string{"--webhook-url", hook.URL + hookPath}, Env: []string{"KEYTOLL_WEBHOOK_SECRET=whsec_" + strings.Repeat("c2FtcGxl", 6)},
	})
	u := consoleSignIn(t, c, testbed.RootToken)
	await := func(badge string) (r testbed.Reply) {
		testbed.Eventually(t, func() error {
			if r = u.get(http.StatusOK, ""); !strings.Contains(r.Body, ">"+badge+"<") {
				return errors.New("the webhook is not " + badge)
			}
			return nil
		})
		return r
	}
	c.Nodes[0].CreateKey(`{}`)
	wantShown(t, await("failing"), "Waiting 1", "502", "!"+hookPath)
	works.Store(true)
	wantShown(t, await("up to date"), "Waiting 0", "!not taking events")
}

func TestConsoleOwnersAtTheFirstFormat(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Nodes: 1, Flags: []string{"--max-format", "1"}})
	n, u := c.Nodes[0], consoleSignIn(t, c, testbed.RootToken)
	key := n.CreateKey(`{"owner": "acme"}`)
	n.Must(http.StatusOK, http.MethodPut, "/v1/keyspaces/default/owners/acme", "{"+limitsField("credits 1 total")+"}")
	n.Check(key.Secret)
	n.Check(key.Secret)
	wantShown(t, u.get(http.StatusOK, "owners/default?name=acme"), "Blocked The owner's limit “credits”", "format 2", "!Download CSV")
	wantShown(t, u.get(http.StatusOK, "explain?id="+key.ID), "The reason was not recorded", "quota_exceeded")
	wantShown(t, u.post(http.StatusConflict, "owners/default/disable?name=acme", ""), "format")
	u.post(http.StatusSeeOther, "tiers/builder/edit", "limits.name=daily&limits.limit=5&limits.window=day&limits.unit=")
}
