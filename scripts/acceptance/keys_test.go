package acceptance

import (
	"fmt"
	"hash/crc32"
	"math/big"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func list[T any](t *testing.T, n *testbed.Node, path string) client.Page[T] {
	t.Helper()
	return testbed.Decode[client.Page[T]](t, n.Admin(http.MethodGet, path, ""), http.StatusOK)
}

func TestAKeysLife(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{})
	n := c.Nodes[0]
	patch := func(id, body string) client.Key {
		return testbed.Decode[client.Key](t, c.Nodes[1].Admin(http.MethodPatch, "/v1/keys/"+id, body), http.StatusOK)
	}

	t.Run("the secret and the record", func(t *testing.T) {
		r := n.Admin(http.MethodPost, "/v1/keys", `{"name": "<ci>", "owner": "acme", "tier": "builder", "metadata": {"b": 12345678901234567890, "a": "<&>"},
			"expiresAt": "2099-05-15t12:00:00+02:00"}`, "Content-Type: application/x-www-form-urlencoded")
		key := testbed.Decode[client.IssuedKey](t, r, http.StatusCreated)
		for _, want := range []string{`"expiresAt":"2099-05-15T10:00:00.000Z"`, `"metadata":{"b":12345678901234567890,"a":"<&>"}`, `"lastUsedAt":null`, `"createdBy":"root"`, `"scopes":[]`} {
			if !strings.Contains(r.Body, want) {
				t.Errorf("%s lacks %s", r, want)
			}
		}
		// big.Int's base 62 has the letters' cases the other way round.
		body := key.Secret[:len(key.Secret)-6]
		sum, _ := new(big.Int).SetString(swapCase(key.Secret[len(body):]), 62)
		if !regexp.MustCompile(`^kt_[0-9A-Za-z]{40}$`).MatchString(key.Secret) || key.Prefix != key.Secret[:9] || sum.Uint64() != uint64(crc32.ChecksumIEEE([]byte(body))) {
			t.Errorf("the secret is %q, shown as %q", key.Secret, key.Prefix)
		}
		if r.Header.Get("Cache-Control") != "no-store" || strings.Contains(n.Admin(http.MethodGet, "/v1/keys/"+strings.ToLower(key.ID), "").Body, `"key"`) {
			t.Error("the secret must be shown once, and never cached")
		}
	})

	t.Run("refusals come in order, and only admitted requests move the last use", func(t *testing.T) {
		key := n.CreateKey(`{"allowedIps": ["192.0.2.0/24", "2001:db8::1"], "scopes": ["a"], "limits": [{"name": "q", "limit": 0, "window": "day"}]}`)
		ask := client.VerifyRequest{Key: key.Secret, Keyspace: "hub", Scopes: []string{"b"}}
		patch(key.ID, `{"enabled": false}`)
		for i, step := range []struct {
			code string
			mend func()
		}{
			{client.CodeNotFound, func() { ask.Keyspace = "" }},
			{client.CodeDisabled, func() { patch(key.ID, `{"enabled": true}`) }},
			{client.CodeForbiddenIP, func() { ask.IP = "192.0.3.1" }},
			{client.CodeForbiddenIP, func() { ask.IP = "::ffff:192.0.2.9" }},
			{client.CodeInsufficientScope, func() { ask.Scopes, ask.IP = []string{"a"}, "2001:db8::1" }},
			{client.CodeQuotaExceeded, func() { patch(key.ID, `{"limits": null}`) }},
			{client.CodeValid, func() {}},
		} {
			d := c.Nodes[i%3].Verify(ask)
			if used := n.Key(key.ID).LastUsedAt != nil; d.Code != step.code || used != d.Valid {
				t.Errorf("step %d: %+v, and used is %v", i, d, used)
			}
			step.mend()
		}
	})

	t.Run("expiry", func(t *testing.T) {
		key := n.CreateKey(fmt.Sprintf(`{"expiresAt": %q}`, time.Now().Add(3*time.Second).Format(time.RFC3339Nano)))
		awaitCheck(t, n, key.Secret, func(r testbed.Reply) bool { return r.Code() == client.CodeExpired })
		if time.Now().Before(key.ExpiresAt.Time) || n.Key(key.ID).Status != "expired" {
			t.Error("the key was refused early, or does not read as expired")
		}
		patch(key.ID, `{"expiresAt": null}`)
		wantCode(t, c.Nodes, key.Secret, client.CodeValid)
	})

	t.Run("a change touches only what it names", func(t *testing.T) {
		key := n.CreateKey(`{"name": "a", "owner": "b", "tier": "explorer", "scopes": ["c"], "metadata": {"d": 1}, "allowedIps": ["::1"]}`)
		got := patch(key.ID, `{"owner": "moved", "tier": null, "scopes": [], "metadata": null}`)
		if *got.Name != "a" || *got.Owner != "moved" || got.Tier != nil || len(got.Scopes)+len(got.Usage) != 0 || string(got.Metadata) != "{}" || got.AllowedIPs[0] != "::1" {
			t.Errorf("got %+v", got)
		}
		if len(list[client.Key](t, n, "/v1/keys?owner=b").Data) != 0 || len(list[client.Key](t, n, "/v1/keys?owner=moved").Data) != 1 {
			t.Error("the key is listed under its old owner")
		}
	})

	t.Run("rotation", func(t *testing.T) {
		key := n.CreateKey(daily(7))
		rotate := func(body string) client.IssuedKey {
			return testbed.Decode[client.IssuedKey](t, n.Admin(http.MethodPost, "/v1/keys/"+key.ID+"/rotate", body), http.StatusOK)
		}
		second := rotate(`{"grace": "24h"}`)
		if got := spend(t, c.Nodes, key.Secret, 4) + spend(t, c.Nodes, second.Secret, 10); got != 7 || second.ID != key.ID {
			t.Errorf("the two secrets passed %d times between them", got)
		}
		third := rotate("")
		wantCode(t, c.Nodes, key.Secret, client.CodeRevoked)
		wantCode(t, c.Nodes, second.Secret, client.CodeRevoked)
		wantCode(t, c.Nodes, third.Secret, client.CodeQuotaExceeded)
	})

	t.Run("a repeat gives the same key a fresh secret", func(t *testing.T) {
		create := func(on *testbed.Node, body string) testbed.Reply {
			return on.Admin(http.MethodPost, "/v1/keys", body, "Idempotency-Key: 42")
		}
		lost := testbed.Decode[client.IssuedKey](t, create(n, `{"name": "once"}`), http.StatusCreated)
		shown := testbed.Decode[client.IssuedKey](t, create(c.Nodes[2], `{ "name":"once" }`), http.StatusCreated)
		wantCode(t, c.Nodes, lost.Secret, client.CodeRevoked)
		wantCode(t, c.Nodes, shown.Secret, client.CodeValid)
		if r := create(n, `{"name": "other"}`); shown.ID != lost.ID || r.Status != http.StatusUnprocessableEntity {
			t.Errorf("ids %s and %s; another request got %s", lost.ID, shown.ID, r)
		}
	})

	t.Run("revoking by secret and by owner, and disabling an owner", func(t *testing.T) {
		const owner = "/v1/keyspaces/default/owners/a%2Fb%20%C3%BC"
		leaked, second, third := n.CreateKey(`{"owner": "a/b ü"}`), n.CreateKey(`{"owner": "a/b ü"}`), n.CreateKey(`{"owner": "a/b ü", "keyspace": "hub"}`)
		n.Must(http.StatusNoContent, http.MethodPost, "/v1/keys/revoke", `{"key": "`+leaked.Secret+`"}`)
		n.Must(http.StatusConflict, http.MethodPost, "/v1/keys/revoke", `{"key": "`+leaked.Secret+`"}`)
		n.Must(http.StatusConflict, http.MethodPatch, "/v1/keys/"+leaked.ID, `{"enabled": true}`)
		n.Must(http.StatusOK, http.MethodPut, owner, `{"enabled": false}`)
		wantCode(t, c.Nodes, second.Secret, client.CodeDisabled)
		if got := testbed.Decode[client.Revoked](t, n.Admin(http.MethodPost, owner+"/revoke", ""), http.StatusOK); got.Revoked != 1 {
			t.Errorf("revoked %d", got.Revoked)
		}
		wantCode(t, c.Nodes, second.Secret, client.CodeRevoked)
		if n.Key(third.ID).Status != "active" {
			t.Error("the same name in another keyspace is another owner")
		}

		var actions []string
		for _, e := range list[client.AuditEvent](t, c.Nodes[2], "/v1/audit?keyId="+second.ID).Data {
			actions = append(actions, strings.Join(append([]string{e.Action, e.Actor, e.Address}, e.Fields...), " "))
		}
		if want := []string{"owner.revoke root 127.0.0.1 revokedAt", "key.create root 127.0.0.1 owner"}; !slices.Equal(actions, want) {
			t.Errorf("the trail is %q", actions)
		}
		if got := list[client.AuditEvent](t, n, "/v1/audit?since=2099-01-01T00:00:00Z").Data; len(got) != 0 {
			t.Errorf("the future has %+v", got)
		}
		for _, each := range c.Nodes {
			each.AwaitLog(`"action":"key.revoke","actor":"root","address":"127.0.0.1","keyId":"` + leaked.ID)
		}
	})

	t.Run("lists page, oldest first", func(t *testing.T) {
		var want, got []string
		for i := range 7 {
			want = append(want, n.CreateKey(fmt.Sprintf(`{"name": "Paged Ü%d", "keyspace": "keeper"}`, i)).ID)
		}
		for path := "/v1/keys?q=paged+%C3%BC&limit=3&cursor="; ; {
			page := list[client.Key](t, c.Nodes[len(got)/3], path)
			for _, k := range page.Data {
				got = append(got, k.ID)
			}
			if page.NextCursor == nil {
				break
			}
			path = "/v1/keys?keyspace=keeper&status=active&limit=3&cursor=" + *page.NextCursor
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func swapCase(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsUpper(r) {
			return unicode.ToLower(r)
		}
		return unicode.ToUpper(r)
	}, text)
}
