package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"time"
)

// KeyFilter selects keys. Its zero value is the first 100 of all.
type KeyFilter struct {
	Keyspace string
	Owner    string
	Status   string // active, disabled, expired or revoked
	Query    string // matches the name or the prefix
	Limit    int    // per page, at most 1,000
	Cursor   string // the last page's NextCursor
}

// AuditFilter selects audit events. Its zero value is the newest 100.
type AuditFilter struct {
	KeyID  string
	Owner  string
	Since  time.Time
	Limit  int    // per page, at most 1,000
	Cursor string // the last page's NextCursor
}

// Key reads a key's record, with its current usage.
func (c *Client) Key(ctx context.Context, id string) (*Key, error) {
	return fetch[Key](ctx, c, call{method: http.MethodGet, path: v1("keys", id)})
}

// Keys reads one page of keys, oldest first.
func (c *Client) Keys(ctx context.Context, f KeyFilter) (*Page[Key], error) {
	query := url.Values{"keyspace": {f.Keyspace}, "owner": {f.Owner}, "status": {f.Status}, "q": {f.Query}}
	return page[Key](ctx, c, v1("keys"), query, f.Limit, f.Cursor)
}

// AllKeys yields the keys of every page. It ends after the first error.
func (c *Client) AllKeys(ctx context.Context, f KeyFilter) iter.Seq2[Key, error] {
	return items(f.Cursor, func(cursor string) (*Page[Key], error) {
		from := f
		from.Cursor = cursor
		return c.Keys(ctx, from)
	})
}

// UpdateKey changes a key. A retry sets the same fields again.
func (c *Client) UpdateKey(ctx context.Context, id string, change KeyChange) (*Key, error) {
	return fetch[Key](ctx, c, call{method: http.MethodPatch, path: v1("keys", id), in: change, effect: writes})
}

// RevokeKey revokes a key for good. A key that is already revoked is a
// ProblemConflict, unless this call's own unanswered attempt may have done it.
func (c *Client) RevokeKey(ctx context.Context, id string) error {
	return c.do(ctx, &call{method: http.MethodDelete, path: v1("keys", id), effect: writes, doneCode: ProblemConflict})
}

// RevokeSecret is RevokeKey for a key that is known by its secret.
func (c *Client) RevokeSecret(ctx context.Context, secret string) error {
	_, err := c.RevokeLeaked(ctx, secret)
	return err
}

// RevokedKey says which key a secret belonged to. A node of an earlier release leaves it empty.
type RevokedKey struct {
	ID       string  `json:"id,omitempty"`
	Keyspace string  `json:"keyspace,omitempty"`
	Owner    *string `json:"owner,omitempty"`
}

// RevokeLeaked is RevokeSecret that names the key, also beside the ProblemConflict of one that was revoked already.
func (c *Client) RevokeLeaked(ctx context.Context, secret string) (RevokedKey, error) {
	r := call{method: http.MethodPost, path: v1("keys", "revoke"), in: LeakedKey{Key: secret}, effect: writes, doneCode: ProblemConflict}
	err := c.do(ctx, &r)
	h := r.answered
	return RevokedKey{ID: h.Get("X-Key-Id"), Keyspace: h.Get("X-Key-Keyspace"), Owner: fromHeader(h.Get("X-Key-Owner"))}, err
}

// ResetUsage starts a key's current windows afresh. It is not retried after a
// lost answer, since a second reset would forgive what was spent after the first.
func (c *Client) ResetUsage(ctx context.Context, id string) error {
	return c.do(ctx, &call{method: http.MethodPost, path: v1("keys", id, "reset-usage"), effect: writesOnce})
}

// KeyUsage reads a key's requests per UTC day, oldest first.
func (c *Client) KeyUsage(ctx context.Context, id string) ([]UsageDay, error) {
	return list[UsageDay](ctx, c, v1("keys", id, "usage"))
}

// Audit reads one page of the audit trail, newest first.
func (c *Client) Audit(ctx context.Context, f AuditFilter) (*Page[AuditEvent], error) {
	query := url.Values{"keyId": {f.KeyID}, "owner": {f.Owner}}
	if !f.Since.IsZero() {
		query.Set("since", Time{f.Since}.String())
	}
	return page[AuditEvent](ctx, c, v1("audit"), query, f.Limit, f.Cursor)
}
