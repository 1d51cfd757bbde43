//go:build browser

package browser

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

var (
	screenshots = flag.String("screenshots", "", "save a picture of every page in this folder")
	updateDocs  = flag.Bool("update-docs", false, "remake docs/console.png")
)

var looks = []struct {
	name, scheme string
	width        int64
}{{"light", "light", 1280}, {"dark", "dark", 1280}, {"phone", "light", 360}}

// flaws lists what would make the page hard to use.
const flaws = `(() => {
	const found = [], page = document.documentElement;
	if (page.scrollWidth > page.clientWidth) found.push("it scrolls sideways");
	if (document.querySelectorAll("h1").length !== 1) found.push("it does not have one heading");
	for (const e of document.querySelectorAll("input:not([type=hidden]), select, textarea")) {
		if (!e.labels.length && !e.ariaLabel) found.push(e.name + " has no label");
	}
	for (const e of document.querySelectorAll(".card")) {
		if (e.scrollWidth > e.clientWidth) found.push("something spills out of " + e.innerText.slice(0, 30));
	}
	const sections = [...document.querySelectorAll(".top nav a")], visitor = document.querySelector(".visitor")?.getBoundingClientRect();
	for (const e of sections) {
		const box = e.getBoundingClientRect();
		if (box.left < 0 || box.right > page.clientWidth || !box.width) found.push("the section " + e.innerText + " is out of sight");
		if (page.clientWidth >= 1280 && (box.top >= visitor.bottom || box.bottom <= visitor.top)) found.push("the bar wraps at " + e.innerText);
	}
	if (/ZgotmplZ|<nil>|%!|0xc0[0-9a-f]{8}/.test(page.outerHTML.replaceAll("&lt;", "<").replaceAll("&gt;", ">"))) found.push("a value is misprinted");
	return found;
})()`

func (b *tab) look(scheme string, width int64) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	b.must(err)
	b.do(chromedp.EmulateViewport(width, 640))
}

// inspect checks the current page in each look.
func (b *tab) inspect(name string) {
	b.t.Helper()
	backgrounds := map[string]string{}
	for _, look := range looks {
		b.look(look.scheme, look.width)
		if found := get(b, chromedp.Evaluate[[]string](flaws)); len(found) > 0 {
			b.t.Errorf("%s, %s: %s", name, look.name, strings.Join(found, "; "))
		}
		backgrounds[look.scheme] = eval[string](b, `getComputedStyle(document.body).backgroundColor`)
		if *screenshots != "" {
			b.save(filepath.Join(*screenshots, name+"-"+look.name+".png"))
		}
	}
	if backgrounds["light"] == backgrounds["dark"] {
		b.t.Errorf("%s looks the same in the dark", name)
	}
	b.look(looks[0].scheme, looks[0].width)
}

func (b *tab) save(path string) {
	b.t.Helper()
	const lossless = 100
	b.must(os.MkdirAll(filepath.Dir(path), 0o755))
	b.must(os.WriteFile(path, get(b, chromedp.FullScreenshot(lossless)), 0o644))
}

func TestEveryPageFitsInEveryLook(t *testing.T) {
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer receiver.Close()
	c := testbed.Start(t, testbed.Options{
		Flags: []string{"--webhook-url", receiver.URL}, Env: []string{"KEYTOLL_WEBHOOK_SECRET=whsec_" + strings.Repeat("c2FtcGxl", 6)},
	})
	n := c.Nodes[0]
	b := newTab(t, n)
	b.open("")
	b.inspect("sign-in")
	b.signIn(testbed.RootToken)
	b.see("main", "There are no keys yet")
	b.inspect("overview-empty")
	b.open("keys")
	b.inspect("keys-empty")
	b.open("owners")
	b.inspect("owners-empty")

	keys := loadSample(t, c)
	testbed.Eventually(t, func() error {
		if b.open(""); !strings.Contains(b.text("#webhook"), "up to date") {
			return errors.New("the webhook has events waiting")
		}
		return nil
	})
	b.see("#near", "Staging quarry-labs 25,000 in total 100%", "meridian-health All of its keys 200,000 per month 100%")
	b.see("#webhook", "Given up 0")
	b.see("#nodes", "n1", "n2", "n3", "leader")
	if *updateDocs {
		b.save("../../docs/console.png")
	}
	b.inspect("overview")

	key := "keys/" + keys[0].ID
	b.open(key)
	b.see("#limits", "daily", "burst", "Shared by all keys of larkspur-freight", "contract")
	if bars := b.count("#history svg g"); bars != 35 {
		t.Errorf("the key's chart has %d days, want 35", bars)
	}
	b.open("domains")
	b.see("main", "edge (4 rules)", "plan=free, user 1000/day shadow mode", "path="+longValue+" 100/minute", "agent="+markupValue+" unlimited")
	b.see("nav [aria-current]", "Domains")
	if b.count("main img") > 0 {
		t.Error("a descriptor's value has become markup")
	}
	b.inspect("domains")
	owner := func(page, name string) string { return "owners/default" + page + "?name=" + name }
	for _, page := range []struct{ name, path string }{
		{"owners", "owners"}, {"owner-blocked", owner("", "meridian-health")}, {"owner-holds", owner("", "saffron-ai")},
		{"owner-scope", owner("", "larkspur-freight")}, {"owner-grace", owner("", "quarry-labs")},
		{"owner-plan", owner("/plan", "saffron-ai")}, {"owner-limit", owner("/limit", "meridian-health&limit=monthly")},
		{"owner-remove-limit", owner("/remove-limit", "saffron-ai&limit=burst")}, {"owner-top-up", owner("/top-up", "saffron-ai")},
		{"owner-disable", owner("/disable", "saffron-ai")}, {"key-blocked", "keys/" + keys[13].ID}, {"key-grace", "keys/" + keys[4].ID},
		{"key-top-up", "keys/" + keys[9].ID + "/top-up"}, {"units", "units"}, {"unit-new", "new-unit"},
		{"owner-packs", owner("", "orchard-group")}, {"owner-below", owner("", "imogen")}, {"owner-pack", owner("/pack", "orchard-group")},
		{"owner-unit", owner("", "org_2Nf8")}, {"owners-found", "owners?q=wren"}, {"gate-routes", "gates/catalog/edit"},
		{"keys", "keys"}, {"key", key}, {"key-revoked", "keys/" + keys[11].ID},
		{"key-new", "new-key"}, {"key-edit", key + "/edit"}, {"key-rotate", key + "/rotate"}, {"key-revoke", key + "/revoke"},
		{"tiers", "tiers"}, {"tier-edit", "tiers/builder/edit"}, {"keyspaces", "keyspaces"}, {"keyspace-edit", "keyspaces/hub/edit"},
		{"gates", "gates"}, {"gate-edit", "gates/orders-write/edit"}, {"audit", "audit"}, {"explain-empty", "explain"},
	} {
		b.open(page.path)
		b.inspect(page.name)
	}
	for name, text := range map[string]string{"explain": sampleSecret(9), "explain-scope": keys[1].Prefix, "explain-owner": "meridian"} {
		b.fill("Key", text)
		b.press("Explain", http.StatusOK)
		b.inspect(name)
	}

	b.fill("Key", keys[1].ID)
	b.fill("Gate", "catalog")
	b.fill("Request", "POST /export/all")
	b.press("Explain", http.StatusOK)
	b.inspect("explain-route")
	for _, scopes := range [][]string{{"credit"}, {"keys", "keyspace:default"}, {"policy"}} {
		b.press("Sign out", http.StatusOK)
		b.signIn(n.CreateKey(`{"keyspace": "operator", "name": "Support", "scopes": ["` + strings.Join(scopes, `", "`) + `"]}`).Secret)
		b.inspect("start-as-" + scopes[0])
		if scopes[0] != "policy" {
			b.open(owner("", "org_2Nf8"))
			b.inspect("owner-as-" + scopes[0])
		}
	}
	b.press("Sign out", http.StatusOK)
	b.signIn(testbed.RootToken)

	b.open("new-key")
	b.fill("Name", strings.Repeat("unbroken", 20))
	b.fill("Owner", strings.Repeat("W", 120))
	b.fill("Allowed addresses", "203.0.113.7\n203.0.113")
	b.press("Create key", http.StatusUnprocessableEntity)
	b.inspect("key-invalid")
	b.fill("Allowed addresses", "")
	b.press("Create key", http.StatusOK)
	wantCode(t, n, b.text("#secret"), "valid")
	b.inspect("key-created")
	b.press(strings.Repeat("W", 120), http.StatusOK)
	b.inspect("owner-long")
	for _, path := range []string{"keys", "owners", "audit"} { // with that long name in them
		b.open(path)
		b.inspect(path + "-long")
	}
	b.load(http.StatusNotFound, chromedp.Navigate(b.base+"keys/gone"))
	b.inspect("not-found")

	for _, other := range c.Without(n) {
		other.Kill()
	}
	testbed.Eventually(t, func() error {
		if n.Ready() == nil {
			return fmt.Errorf("%s still has its lease", n.Name)
		}
		return nil
	})
	b.load(http.StatusServiceUnavailable, chromedp.Navigate(b.base))
	b.see("[role=alert]", "majority of the voters")
	b.see("#nodes", "no lease", "down")
	b.inspect("no-lease")
}
