//go:build browser

// Package browser tests the console in real Chromium, against real nodes.
package browser

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// tab is a browser of its own, pointed at one node's console.
type tab struct {
	t    *testing.T
	ctx  context.Context
	base string
}

// newTab fails the test if a page ever throws or breaks its content security policy.
func newTab(t *testing.T, n *testbed.Node) *tab {
	t.Helper()
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.DisableGPU, chromedp.WindowSize(1280, 900), chromedp.WSURLReadTimeout(testbed.Patience),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		// No name resolves, so the browser can reach nothing but the nodes.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"),
	)
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stopClock := context.WithTimeout(context.Background(), 5*time.Minute)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)

	var mu sync.Mutex
	var complaints []string
	ctx, closeTab := chromedp.NewContext(ctx, chromedp.WithListener(func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch e := event.(type) {
		case *runtime.EventExceptionThrown:
			complaints = append(complaints, e.ExceptionDetails.Text)
		case *log.EventEntryAdded:
			// A page's own 4xx is logged as a network error, and is checked by its status.
			if e.Entry.Level == "error" && (e.Entry.Source != "network" || strings.Contains(e.Entry.URL, "/static/")) {
				complaints = append(complaints, e.Entry.Text)
			}
		}
	}))
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		stopClock()
		mu.Lock()
		defer mu.Unlock()
		if len(complaints) > 0 {
			t.Errorf("the browser complained: %q", complaints)
		}
	})
	b := &tab{t: t, ctx: ctx, base: n.URL() + "/console/"}
	b.do()
	return b
}

// signedIn starts one node, and a browser that is signed in to it as root.
func signedIn(t *testing.T) (*tab, *testbed.Node) {
	t.Helper()
	n := testbed.Start(t, testbed.Options{Nodes: 1}).Nodes[0]
	b := newTab(t, n)
	b.signIn(testbed.RootToken)
	return b, n
}

func (b *tab) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	b.must(chromedp.Do(b.ctx, steps...))
}

func get[T any](b *tab, action chromedp.Action[T]) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, action)
	b.must(err)
	return value
}

func eval[T any](b *tab, format string, args ...any) T {
	b.t.Helper()
	return get(b, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
}

// load runs a step that leads to a page, and checks that page's status.
func (b *tab) load(status int, step chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	response, err := chromedp.RunResponse(b.ctx, step)
	b.must(err)
	if response == nil {
		b.t.Fatal("the step led to no new page")
	}
	if int(response.Status) != status {
		b.t.Fatalf("%s has status %d, want %d:\n%s", response.URL, int(response.Status), status, b.text("main"))
	}
}

func (b *tab) open(path string) {
	b.t.Helper()
	b.load(http.StatusOK, chromedp.Navigate(b.base+path))
}

// press clicks the link or the button with that text, and waits for the next page.
func (b *tab) press(text string, status int) {
	b.t.Helper()
	b.load(status, chromedp.Click(b.find(`[...document.querySelectorAll("a, button")].find(e => (e.ariaLabel ?? e.textContent) === %q)`, text)))
}

// fill replaces what is in the control with that label, as a paste would.
func (b *tab) fill(label, text string) {
	b.t.Helper()
	control := b.control(label)
	if got := eval[string](b, `%s.value = %q, %[1]s.value`, control, text); got != text {
		b.t.Fatalf("%s does not take %q", label, text)
	}
}

func (b *tab) control(label string) chromedp.JSPath {
	b.t.Helper()
	return b.find(`[...document.querySelectorAll("input, select, textarea")].find(e => (e.ariaLabel ?? e.labels?.[0]?.textContent.trim())?.startsWith(%q))`, label)
}

// find fails at once where chromedp would wait for the element to appear.
func (b *tab) find(format, text string) chromedp.JSPath {
	b.t.Helper()
	path := fmt.Sprintf(format, text)
	if eval[bool](b, `!%s`, path) {
		b.t.Fatalf("there is no %q on this page:\n%s", text, b.text("body"))
	}
	return chromedp.JSPath(path)
}

func (b *tab) text(selector string) string {
	b.t.Helper()
	return eval[string](b, `document.querySelector(%q)?.innerText ?? ""`, selector)
}

func (b *tab) count(selector string) int {
	b.t.Helper()
	return eval[int](b, `document.querySelectorAll(%q).length`, selector)
}

// see checks that an element shows each text, whatever its spacing.
func (b *tab) see(selector string, texts ...string) {
	b.t.Helper()
	shown := strings.Join(strings.Fields(b.text(selector)), " ")
	for _, text := range texts {
		if !strings.Contains(shown, text) {
			b.t.Errorf("%s lacks %q: %s", selector, text, shown)
		}
	}
}

func (b *tab) signIn(credential string) {
	b.t.Helper()
	b.open("sign-in")
	b.fill("Root credential", credential)
	b.press("Sign in", http.StatusOK)
}

func wantCode(t *testing.T, n *testbed.Node, secret, code string) {
	t.Helper()
	if r := n.Check(secret); r.Code() != code {
		t.Errorf("the gate answers %q (%s), want %q", r.Code(), r, code)
	}
}
