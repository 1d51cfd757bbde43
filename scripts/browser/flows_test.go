//go:build browser

package browser

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestAKeyFromCreationToRevocation(t *testing.T) {
	b, n := signedIn(t)
	b.press("Create the first one.", http.StatusOK)
	b.fill("Name", "Storefront")
	b.fill("Owner", "tidewater-goods")
	b.fill("Name in row 1", "daily")
	b.fill("Limit in row 1", "2")
	b.fill("Window in row 1", "fortnight")
	b.press("Create key", http.StatusUnprocessableEntity)
	b.see("#about-limits", `Window in row 1: "fortnight" is not a window`)
	b.fill("Window in row 1", "total")
	b.press("Create key", http.StatusOK)
	b.see("h1", "Storefront")

	secret := b.text("#secret")
	b.do(chromedp.Click(chromedp.CSS("[data-copy]")))
	get(b, chromedp.Poll[bool](`document.querySelector("[data-copy]").textContent === "Copied"`, chromedp.WithPollingTimeout(testbed.Patience)))
	b.load(http.StatusOK, chromedp.Reload())
	if b.count("#secret") != 0 {
		t.Error("a reload shows the secret again")
	}
	for _, code := range []string{"valid", "valid", "quota_exceeded"} {
		wantCode(t, n, secret, code)
	}

	// What was copied finds the key, and stays out of the address.
	b.press("Keys", http.StatusOK)
	b.do(chromedp.Focus(b.control("Search")))
	_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Commands: []string{"paste"}})
	b.must(err)
	b.press("Search", http.StatusOK)
	b.see("#limits", "2 of 2 in total", "Used up")
	b.see("#history", "2 admitted", "1 refused")

	b.press("Reset usage", http.StatusOK)
	b.press("Reset usage", http.StatusOK)
	b.press("Disable", http.StatusOK)
	wantCode(t, n, secret, "valid")
	b.press("Disable key", http.StatusOK)
	wantCode(t, n, secret, "disabled")
	b.press("Enable", http.StatusOK)
	b.press("Enable key", http.StatusOK)

	b.press("Rotate", http.StatusOK)
	b.press("Rotate key", http.StatusOK)
	rotated := b.text("#secret")
	b.load(http.StatusOK, chromedp.Reload())
	wantCode(t, n, secret, "revoked")
	wantCode(t, n, rotated, "valid")

	b.press("Revoke", http.StatusOK)
	b.press("Cancel", http.StatusOK)
	wantCode(t, n, rotated, "quota_exceeded") // spent, but not revoked
	b.press("Revoke", http.StatusOK)
	b.press("Revoke key", http.StatusOK)
	wantCode(t, n, rotated, "revoked")
	b.see("#trail", "Revoked key", "Rotated key", "Changed key", "Reset the usage of", "Created key")
}

func TestAnEditSavesOnlyWhatWasChanged(t *testing.T) {
	b, n := signedIn(t)
	// None of these would come through a form unharmed.
	k := n.CreateKey(`{"name": " two\nlines\u0000", "owner": " padded ", "scopes": [" a", "b\r\nc"], "expiresAt": "2099-01-02T03:04:05.678Z",
		"metadata": {"big": 12345678901234567890, "tag": "</textarea>"}, "limits": [{"name": " odd", "limit": 5, "window": "60s"}]}`)
	b.open("keys/" + k.ID + "/edit")
	n.Must(http.StatusOK, http.MethodPatch, "/v1/keys/"+k.ID, `{"allowedIps": ["203.0.113.7"]}`)
	b.fill("Tier", "builder")
	b.press("Save changes", http.StatusOK)

	trail := testbed.Decode[client.Page[client.AuditEvent]](t, n.Admin(http.MethodGet, "/v1/audit", ""), http.StatusOK)
	if got := n.Key(k.ID); !slices.Equal(trail.Data[0].Fields, []string{"tier"}) || *got.Tier != "builder" || len(got.AllowedIPs) != 1 {
		t.Errorf("the edit changed %v, and left %+v", trail.Data[0].Fields, got)
	}

	b.press("Edit", http.StatusOK)
	for _, label := range []string{"Owner", "Tier", "Scopes", "Allowed addresses", "Expires", "Metadata", "Name in row 1", "Limit in row 1", "Window in row 1"} {
		b.fill(label, "")
	}
	b.press("Save changes", http.StatusOK)
	got := n.Key(k.ID)
	if got.Owner != nil || got.Tier != nil || got.ExpiresAt != nil || string(got.Metadata) != "{}" ||
		len(got.Scopes)+len(got.AllowedIPs)+len(got.Limits) != 0 || *got.Name != *k.Name {
		t.Errorf("emptying all but the name left %+v", got)
	}
}

func TestSearchAndPaging(t *testing.T) {
	b, n := signedIn(t)
	var secrets []string
	for i := range 60 {
		secrets = append(secrets, n.CreateKey(fmt.Sprintf(`{"name": "Worker %02d", "owner": "quarry-labs"}`, i)).Secret)
	}
	n.CreateKey(`{"name": "Storefront", "owner": "tidewater & co"}`)
	wantRows := func(want int) {
		t.Helper()
		if got := b.count("tbody tr"); got != want {
			t.Errorf("%s has %d rows, want %d", get(b, chromedp.Location()), got, want)
		}
	}
	b.open("keys")
	b.press("Next page", http.StatusOK)
	wantRows(11)
	b.press("First page", http.StatusOK)
	b.press("tidewater & co", http.StatusOK)
	b.press("Show all keys", http.StatusOK)
	wantRows(1)

	b.fill("Owner", "")
	b.fill("Search", "worker")
	b.press("Search", http.StatusOK)
	wantRows(50)
	b.press("Next page", http.StatusOK)
	wantRows(10)
	b.press("First page", http.StatusOK)
	b.see("tbody tr", "Worker 59")
	wantCode(t, n, secrets[7], "valid")
	b.fill("Search", "QUARRY")
	b.fill("Sort", "used")
	b.press("Search", http.StatusOK)
	b.see("tbody tr", "Worker 07")
	b.press("Next page", http.StatusOK)
	wantRows(10)
	b.fill("Status", "revoked")
	b.press("Search", http.StatusOK)
	b.see("main", "No key matches")
}

func TestTiersKeyspacesAndGates(t *testing.T) {
	b, n := signedIn(t)
	read := func(path string) string { return n.Must(http.StatusOK, http.MethodGet, path, "").Body }
	b.open("new-tier")
	b.fill("Name", "builder")
	b.fill("Name in row 1", "monthly")
	b.fill("Limit in row 1", "250,000")
	b.fill("Window in row 1", "month")
	b.press("Create tier", http.StatusConflict)
	b.fill("Name", "growth")
	b.press("Create tier", http.StatusOK)
	b.see("tbody", "builder 10,000 per day", "growth 250,000 per month")

	b.open("new-keyspace")
	b.fill("Name", "payments")
	b.fill("Prefix", "pay_")
	b.fill("Default tier", "growth")
	b.fill("Scopes", `{"refund": ["read"]}`)
	b.do(chromedp.Click(b.control("Keys may be disabled")))
	b.press("Create keyspace", http.StatusOK)
	before := read("/v1/keyspaces/payments")
	k := n.CreateKey(`{"keyspace": "payments", "scopes": ["refund"]}`)
	if !strings.HasPrefix(k.Secret, "pay_") || *k.Tier != "growth" || !strings.Contains(before, `"allowDisable":false`) {
		t.Errorf("the keyspace is %s, and made %+v", before, k.Key)
	}

	if strings.Contains(b.text("main"), "hub_live_") {
		t.Error("a built-in keyspace that is unused is not folded away")
	}
	b.do(chromedp.Click(chromedp.CSS(".fold > summary")))
	b.see(".fold", "hub_live_")

	// An edit of a built-in keyspace does not bring its defaults back.
	n.Must(http.StatusOK, http.MethodPut, "/v1/keyspaces/hub", `{"defaultTier": "", "quotaRetryAfter": 0}`)
	before = read("/v1/keyspaces/hub")
	b.press("Edit hub", http.StatusOK)
	b.fill("Most keys per owner", "7")
	b.press("Save changes", http.StatusOK)
	if got, want := read("/v1/keyspaces/hub"), strings.Replace(before, `"maxKeysPerOwner":1000`, `"maxKeysPerOwner":7`, 1); got != want || got == before {
		t.Errorf("the keyspace is %s, want %s", got, want)
	}

	b.open("new-gate")
	b.fill("Name", "refunds")
	b.do(chromedp.Click(b.control("payments")))
	b.fill("Scopes", "refund")
	b.press("Create gate", http.StatusOK)
	b.press("Edit refunds", http.StatusOK)
	b.fill("Cost", "5")
	b.press("Save changes", http.StatusOK)
	r := n.Send(http.MethodGet, "/v1/forward-auth/refunds", "", "Authorization: Bearer "+k.Secret)
	if left := r.Header.Get("X-RateLimit-Remaining"); left != "249995" {
		t.Errorf("the new gate answers %s with %q left", r, left)
	}
	b.press("Edit refunds", http.StatusOK)
	b.press("Delete", http.StatusOK)
	b.press("Delete gate", http.StatusOK)
	n.Must(http.StatusNotFound, http.MethodGet, "/v1/gates/refunds", "")

	b.open("tiers/growth/delete")
	b.press("Delete tier", http.StatusConflict)
	b.see("[role=alert]", `default of keyspace "payments"`)
}

func TestByKeyboardAndWithoutScripts(t *testing.T) {
	n := testbed.Start(t, testbed.Options{Nodes: 1}).Nodes[0]
	b := newTab(t, n)
	_, err := chromedp.Call(b.ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true})
	b.must(err)

	b.open("new-key")
	testbed.Eventually(t, func() error {
		if focused := eval[string](b, `document.activeElement.id`); focused != "credential" {
			return fmt.Errorf("the focus is on %q", focused)
		}
		return nil
	})
	b.load(http.StatusOK, chromedp.KeyEvent(testbed.RootToken+kb.Enter))
	b.see("h1", "New key")

	// The first stop is the link that skips the navigation.
	b.do(chromedp.KeyEvent(kb.Tab + kb.Enter))
	testbed.Eventually(t, func() error { // or that jump could pass for the next page
		if at := get(b, chromedp.Location()); !strings.HasSuffix(at, "#main") {
			return fmt.Errorf("the page is at %s", at)
		}
		return nil
	})
	b.load(http.StatusOK, chromedp.KeyEvent(kb.Tab+"Typed"+kb.Tab+"quarry-labs"+kb.Enter))
	b.see("main", "Typed", "quarry-labs")
	wantCode(t, n, b.text("#secret"), "valid")
	if b.count("[data-copy]:not([hidden])") != 0 {
		t.Error("the copy button shows, though it cannot work")
	}
	b.press("Sign out", http.StatusOK)
	b.open("keys")
	b.see("h1", "Sign in")
}
