//go:build release

package release

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// The large quota is spent from allowances, and the small ones through the log.
const largeQuota, smallQuota = 10_000_000, 40

func credits(limit int) string {
	return fmt.Sprintf(`{"limits": [{"name": "credits", "limit": %d, "window": "total"}]}`, limit)
}

// account is a key, and how many of its requests were admitted.
type account struct {
	client.IssuedKey
	admitted atomic.Int64
}

// load is steady traffic through a gateway. Any request that fails, fails the test.
type load struct {
	*gateway
	t      *testing.T
	cancel context.CancelFunc
	calls  sync.WaitGroup

	large  *account
	small  []*account // only the last is not spent
	writes atomic.Int64
}

func startLoad(t *testing.T, nodes []*testbed.Node) *load {
	l := &load{gateway: new(gateway), t: t, large: &account{IssuedKey: nodes[0].CreateKey(credits(largeQuota))}}
	l.add(nodes...)
	var ctx context.Context
	ctx, l.cancel = context.WithCancel(t.Context())
	t.Cleanup(l.stop)
	repeat := func(pause time.Duration, call func() error) {
		l.calls.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(pause) {
				if err := call(); err != nil {
					t.Errorf("at %s, %v", time.Now().UTC().Format("15:04:05.000"), err)
					return
				}
			}
		})
	}
	for range 3 {
		repeat(10*time.Millisecond, func() error { return l.spend(l.large) })
	}
	repeat(10*time.Millisecond, l.spendSmall)
	repeat(50*time.Millisecond, l.write)
	return l
}

func (l *load) stop() {
	l.cancel()
	l.calls.Wait()
}

func (l *load) create(body string) (key client.IssuedKey, err error) {
	r := l.admin(http.MethodPost, "/v1/keys", body)
	if r.Status != http.StatusCreated {
		return key, fmt.Errorf("a create got %s", r)
	}
	l.writes.Add(1)
	return key, json.Unmarshal([]byte(r.Body), &key)
}

func (l *load) wantCode(secret, code string) error {
	if r := l.check(secret); r.Code() != code {
		return fmt.Errorf("a check got %s, want %q", r, code)
	}
	return nil
}

func (l *load) spend(a *account) error {
	err := l.wantCode(a.Secret, client.CodeValid)
	if err == nil {
		a.admitted.Add(1)
	}
	return err
}

// spendSmall wants each small quota to admit just its limit, and then starts on another.
func (l *load) spendSmall() error {
	if len(l.small) > 0 {
		last := l.small[len(l.small)-1]
		if last.admitted.Load() < smallQuota {
			return l.spend(last)
		}
		if err := l.wantCode(last.Secret, client.CodeQuotaExceeded); err != nil {
			return err
		}
	}
	key, err := l.create(credits(smallQuota))
	if err == nil {
		l.small = append(l.small, &account{IssuedKey: key})
	}
	return err
}

// write takes a key through its life. The next node must know of each step at once.
func (l *load) write() error {
	key, err := l.create("{}")
	if err != nil {
		return err
	}
	for _, step := range []struct {
		method, body string
		status       int
		code         string
	}{
		{http.MethodPatch, `{"enabled": false}`, http.StatusOK, client.CodeDisabled},
		{http.MethodPatch, `{"enabled": true}`, http.StatusOK, client.CodeValid},
		{http.MethodDelete, "", http.StatusNoContent, client.CodeRevoked},
	} {
		if r := l.admin(step.method, "/v1/keys/"+key.ID, step.body); r.Status != step.status {
			return fmt.Errorf("a %s got %s", step.method, r)
		}
		l.writes.Add(1)
		if err := l.wantCode(key.Secret, step.code); err != nil {
			return err
		}
	}
	return nil
}

// awaitTraffic lets some more of the load through.
func (l *load) awaitTraffic() {
	l.t.Helper()
	admitted, writes := l.large.admitted.Load()+100, l.writes.Load()+10
	testbed.Eventually(l.t, func() error {
		if l.t.Failed() {
			l.t.FailNow()
		}
		if l.large.admitted.Load() < admitted || l.writes.Load() < writes {
			return fmt.Errorf("the load stands at %d admissions and %d writes", l.large.admitted.Load(), l.writes.Load())
		}
		return nil
	})
}

// finish stops the load, and wants every key's usage to be what the clients saw.
func (l *load) finish(reader *testbed.Node) {
	l.t.Helper()
	l.stop()
	for _, a := range append(l.small, l.large) {
		wantUsage(l.t, reader, a.ID, a.admitted.Load())
	}
	if len(l.small) < 2 {
		l.t.Error("no small quota was spent to its end")
	}
	l.t.Logf("%d admissions on the large quota, %d small quotas spent, %d writes", l.large.admitted.Load(), len(l.small)-1, l.writes.Load())
}

func wantUsage(t *testing.T, n *testbed.Node, id string, used int64) {
	t.Helper()
	if u := n.Key(id).Usage[0]; u.Used != used || u.Lost != 0 {
		t.Errorf("%s reads usage %+v, want %d used and none lost", n.Name, u, used)
	}
}
