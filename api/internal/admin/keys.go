package admin

import (
	"context"
	"net/http"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/fsm"
)

// KeyPath names a key.
type KeyPath struct {
	ID string `path:"id"`
}

// OnceHeaders make a request safe to repeat.
type OnceHeaders struct {
	Key     string `header:"Idempotency-Key" doc:"A repeat within 24 hours returns the same key with a fresh secret, and the earlier one stops working."`
	Attempt uint32 `header:"Idempotency-Attempt" doc:"Counts the tries, from 1. One that arrives after a later one is refused."`
}

type keyQuery struct {
	PageQuery
	Keyspace string `query:"keyspace"`
	Owner    string `query:"owner"`
	Status   string `query:"status" enum:"active,disabled,expired,revoked"`
	Text     string `query:"q" doc:"Part of a name, the start of a prefix, or an id."`
}

func (q *keyQuery) filter() core.KeyFilter {
	return core.KeyFilter{Keyspace: q.Keyspace, Owner: q.Owner, Status: q.Status, Text: q.Text}
}

type createInput struct {
	OnceHeaders
	Body *client.NewKey
}

type updateInput struct {
	KeyPath
	Body client.KeyChange
}

type rotateInput struct {
	KeyPath
	OnceHeaders
	Body *client.Rotation
}

type usageInput struct {
	KeyPath
	PageQuery
}

type keyResetInput struct {
	KeyPath
	Body *client.Reset
}

func (a *admin) mountKeys() {
	answer(a, route{line: "POST /v1/keys", id: "createKey", summary: "Create a key", status: http.StatusCreated},
		func(ctx context.Context, by fsm.Actor, in *createInput) (*client.IssuedKey, error) {
			return a.core.CreateKey(ctx, by, orZero(in.Body), core.Idempotency(in.OnceHeaders))
		})
	answer(a, route{line: "GET /v1/keys", id: "listKeys", summary: "List keys, oldest first"},
		func(ctx context.Context, _ fsm.Actor, in *keyQuery) (*client.Page[client.Key], error) {
			return a.core.Keys(ctx, in.filter(), in.paging())
		})
	answer(a, route{line: "GET /v1/keys/export", id: "exportKeys", summary: "List keys with their hashes"},
		func(ctx context.Context, _ fsm.Actor, in *keyQuery) (*client.Page[client.PortableKey], error) {
			return a.core.ExportKeys(ctx, in.filter(), in.paging())
		})
	a.mountRevokeSecret()
	answer(a, route{line: "GET /v1/keys/{id}", id: "getKey", versioned: true, summary: "Read a key and its usage"},
		func(ctx context.Context, _ fsm.Actor, in *KeyPath) (*client.Key, error) {
			return a.core.Key(ctx, in.ID)
		})
	answer(a, route{line: "PATCH /v1/keys/{id}", id: "updateKey", versioned: true, summary: "Change a key; null clears a field"},
		func(ctx context.Context, by fsm.Actor, in *updateInput) (*client.Key, error) {
			return a.core.UpdateKey(ctx, by, in.ID, &in.Body)
		})
	act(a, route{line: "DELETE /v1/keys/{id}", id: "revokeKey", versioned: true, summary: "Revoke a key for good"},
		func(ctx context.Context, by fsm.Actor, in *KeyPath) error { return a.core.RevokeKey(ctx, by, in.ID) })
	answer(a, route{line: "POST /v1/keys/{id}/rotate", id: "rotateKey", versioned: true, summary: "Give a key a new secret"},
		func(ctx context.Context, by fsm.Actor, in *rotateInput) (*client.IssuedKey, error) {
			return a.core.RotateKey(ctx, by, in.ID, orZero(in.Body), core.Idempotency(in.OnceHeaders))
		})
	act(a, route{line: "POST /v1/keys/{id}/reset-usage", id: "resetUsage", versioned: true, summary: "Start a key's current windows afresh"},
		func(ctx context.Context, by fsm.Actor, in *keyResetInput) error {
			return a.core.ResetUsage(ctx, by, in.ID, orZero(in.Body).Limits)
		})
	act(a, route{line: "POST /v1/keys/{id}/purge", id: "purgeKey", versioned: true, summary: "Erase a revoked or expired key"},
		func(ctx context.Context, by fsm.Actor, in *KeyPath) error { return a.core.PurgeKey(ctx, by, in.ID) })
	answer(a, route{line: "GET /v1/keys/{id}/usage", id: "getKeyUsage", summary: "Read a key's requests by UTC day, for 35 days"},
		func(ctx context.Context, _ fsm.Actor, in *usageInput) (*client.Page[client.HistoryDay], error) {
			return a.core.KeyUsage(ctx, in.ID, in.paging())
		})
}
