package acceptance

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const hookPath = "/hooks/private-part"

// receiver verifies each post as a customer's would.
type receiver struct {
	t        *testing.T
	verifier *standardwebhooks.Webhook

	mu    sync.Mutex
	taken map[string]string // bodies by id
	// behave may answer in the receiver's place, and then returns true.
	behave func(w http.ResponseWriter, r *http.Request, body string) bool
}

func (h *receiver) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return // its sender was killed
	}
	if err := h.verifier.Verify(body, r.Header); err != nil || r.URL.Path != hookPath || h.verifier.Verify(append(body, ' '), r.Header) == nil {
		h.t.Errorf("a post to %s with %v: %v", r.URL, r.Header, err)
	}
	h.mu.Lock()
	behave := h.behave
	h.mu.Unlock()
	if behave == nil || !behave(w, r, string(body)) {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.taken[r.Header.Get("Webhook-Id")] = string(body)
	}
}

func (h *receiver) set(behave func(http.ResponseWriter, *http.Request, string) bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.behave = behave
}

// await waits for an event that has some text.
func (h *receiver) await(text string) {
	h.t.Helper()
	testbed.Eventually(h.t, func() error {
		h.mu.Lock()
		defer h.mu.Unlock()
		for _, body := range h.taken {
			if strings.Contains(body, text) {
				return nil
			}
		}
		return fmt.Errorf("no event has %q", text)
	})
}

func awaitWebhook(t *testing.T, n *testbed.Node, waiting int, reason string) {
	t.Helper()
	testbed.Eventually(t, func() error {
		if w := clusterSeenBy(t, n).Webhook; w == nil || w.Waiting != waiting || !strings.Contains(w.Error, reason) {
			return fmt.Errorf("the webhook is %s", asJSON(w))
		}
		return nil
	})
}

func TestWebhook(t *testing.T) {
	t.Parallel()
	address := testbed.NewPorts(t).Address()
	c := testbed.Start(t, testbed.Options{
		Flags: []string{"--webhook-url", "http://" + address + hookPath, "--webhook-events", "key.*,quota.threshold", "--log-level", "debug"},
		Env:   []string{"KEYTOLL_WEBHOOK_SECRET=" + testbed.WebhookSecret},
	})
	n, h := c.Follower(), &receiver{t: t, verifier: ok(standardwebhooks.NewWebhook(testbed.WebhookSecret))(t), taken: map[string]string{}}
	create := func(owner string) { n.CreateKey(`{"owner": "` + owner + `"}`) }

	// It is down at first.
	n.Must(http.StatusOK, http.MethodPut, "/v1/units/not-wanted", "{}")
	key := n.CreateKey(`{"owner": "<b>", "limits": [{"name": "daily", "limit": 2, "window": "day", "alertAt": [100]}]}`)
	if passed := spend(t, c.Nodes, key.Secret, 3); passed != 2 {
		t.Fatalf("%d passed", passed)
	}
	awaitWebhook(t, n, 2, "refused")
	wantOutput(t, testbed.Run(t, c.ClientEnv(), "status"), 0, "2 events waiting")
	awaitSeries(t, n, map[string]float64{"keytoll_webhook_waiting": 2, "keytoll_webhook_given_up_total": 0})
	server := &httptest.Server{Listener: ok(net.Listen("tcp", address))(t), Config: &http.Server{Handler: h, ReadTimeout: time.Minute}}
	server.Start()
	defer server.Close()
	defer server.CloseClientConnections()
	h.await(`"threshold":100`)

	// One event is refused, one redirected and one hangs. The next is only slow.
	var hung atomic.Int64
	h.set(func(w http.ResponseWriter, r *http.Request, body string) bool {
		switch {
		case strings.Contains(body, "refused"):
			w.WriteHeader(http.StatusBadRequest)
		case strings.Contains(body, "redirected"):
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		case strings.Contains(body, "hangs"):
			hung.Add(1)
			<-r.Context().Done()
		default:
			time.Sleep(time.Second)
			return false
		}
		return true
	})
	for _, owner := range []string{"refused", "redirected", "hangs", "slow"} {
		create(owner)
	}
	h.await("slow")
	awaitWebhook(t, n, 3, "the receiver")

	// The leader dies during a delivery.
	testbed.Eventually(t, func() error {
		if hung.Load() == 0 {
			return errors.New("no post hangs")
		}
		return nil
	})
	leader := c.Leader()
	leader.Kill()
	h.set(nil)
	n = c.Without(leader)[0]
	awaitWebhook(t, n, 0, "")

	h.mu.Lock()
	defer h.mu.Unlock()
	listed := slices.DeleteFunc(list[json.RawMessage](t, n, "/v1/events").Data, func(e json.RawMessage) bool { return strings.Contains(string(e), "unit.put") })
	for _, text := range listed {
		var e client.Event
		if json.Unmarshal(text, &e) != nil || h.taken[e.ID] != string(text) || len(h.taken) != 6 || len(listed) != 6 {
			t.Errorf("%s is listed, and of %d posts one is %s", text, len(h.taken), h.taken[e.ID])
		}
	}
	wantNowhere(t, c.Dir, strings.TrimPrefix(testbed.WebhookSecret, "whsec_"), "test-webhook-secret", hookPath)
}

// wantNowhere looks through the nodes' logs and data folders.
func wantNowhere(t *testing.T, dir string, secrets ...string) {
	err := filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		text, _ := os.ReadFile(path) // a folder has none
		for _, secret := range secrets {
			if strings.Contains(string(text), secret) {
				t.Errorf("%s has %q", path, secret)
			}
		}
		return err
	})
	if err != nil {
		t.Error(err)
	}
}
