package core

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/fsm"
)

const (
	maxGrace          = 366 * 24 * time.Hour
	maxIdempotencyKey = 256
)

// Idempotency makes a create or a rotation safe to repeat. The zero value does not.
type Idempotency struct {
	Key     string
	Attempt uint32
}

func repeatOf[T any](i Idempotency, operation string, request *T) (*fsm.Repeat, error) {
	if i.Key == "" {
		return nil, nil
	}
	asked, err := json.Marshal(request)
	key, digest := sha256.Sum256([]byte(i.Key)), sha256.Sum256(append(asked, operation...))
	return &fsm.Repeat{Key: [16]byte(key[:16]), Request: [16]byte(digest[:16]), Attempt: i.Attempt},
		cmp.Or(err, checkText("Idempotency-Key", i.Key, 1, maxIdempotencyKey))
}

// normalID spells a ULID in capitals, since its case means nothing.
func normalID(id string) string {
	if _, err := ulid.ParseStrict(id); err == nil {
		return strings.ToUpper(id)
	}
	return id
}

// parseKey checks the fields that a new key and an imported one share.
func parseKey(r *client.NewKey) (fsm.Key, error) {
	k := fsm.Key{Keyspace: cmp.Or(r.Keyspace, fsm.DefaultKeyspace), Name: r.Name, Owner: r.Owner, Tier: r.Tier}
	var limitsErr, scopesErr, metadataErr, ipsErr error
	k.Limits, limitsErr = parseLimits(r.Limits)
	k.Scopes, scopesErr = parseScopes("scopes", r.Scopes)
	k.Metadata, metadataErr = parseMetadata(r.Metadata)
	k.AllowedIPs, ipsErr = parseIPs(r.AllowedIPs)
	return k, cmp.Or(
		checkOptionalName("keyspace", r.Keyspace), checkOptionalName("tier", r.Tier),
		checkText("name", r.Name, 0, maxText), checkText("owner", r.Owner, 0, maxText),
		limitsErr, scopesErr, metadataErr, ipsErr,
	)
}

// CreateKey issues a key. Only the hash of its secret leaves this node.
func (c *Core) CreateKey(ctx context.Context, by fsm.Actor, r *client.NewKey, once Idempotency) (*client.IssuedKey, error) {
	k, err := parseKey(r)
	if err != nil {
		return nil, err
	}
	repeat, err := repeatOf(once, "create", r)
	if err != nil {
		return nil, err
	}
	view, err := c.node.AwaitView(ctx)
	if err != nil {
		return nil, err
	}
	if k.ExpiresAtMs, err = parseExpiry(r.ExpiresAt, view.Now.UnixMs); err != nil {
		return nil, err
	}
	ks := view.State.Policy().Keyspace(k.Keyspace)
	if ks == nil {
		return nil, Invalidf("keyspace: there is no keyspace %q; create it first", k.Keyspace)
	}
	s := newSecret(ks)
	k.ID, k.Hash, k.Prefix = ulid.Make().String(), s.hash, s.display

	created, err := c.writeKey(ctx, &fsm.Command{Actor: by, CreateKey: &fsm.CreateKey{Key: k, Repeat: repeat}})
	if err != nil {
		return nil, err
	}
	return &client.IssuedKey{Key: record(&view, created, rulesOf(&view, created)), Secret: s.text}, nil
}

func (c *Core) writeKey(ctx context.Context, command *fsm.Command) (*fsm.Key, error) {
	result, err := c.write(ctx, command)
	if err != nil {
		return nil, err
	}
	if result.Key == nil { // a restore came straight after it
		return nil, cluster.ErrOutcomeUnknown
	}
	tag(ctx, result.Key)
	return result.Key, nil
}

// freshRecord describes a key that was just written. The write stands even if
// its usage cannot be brought up to date.
func (c *Core) freshRecord(ctx context.Context, before *cluster.View, k *fsm.Key) client.Key {
	if view, err := c.node.Sync(ctx); err == nil {
		return records(ctx, &view, k)[0]
	}
	return record(before, k, rulesOf(before, k))
}

// UpdateKey changes some of a key's fields.
func (c *Core) UpdateKey(ctx context.Context, by fsm.Actor, id string, r *client.KeyChange) (*client.Key, error) {
	view, err := c.node.AwaitView(ctx)
	if err != nil {
		return nil, err
	}
	change, err := parseChange(r, view.Now.UnixMs)
	if err != nil {
		return nil, err
	}
	change.ID = normalID(id)
	k, err := c.writeKey(ctx, &fsm.Command{Actor: by, ChangeKey: change})
	if err != nil {
		return nil, err
	}
	return new(c.freshRecord(ctx, &view, k)), nil
}

func parseChange(r *client.KeyChange, nowMs int64) (*fsm.ChangeKey, error) {
	k, err := parseKey(&client.NewKey{
		Name: value(r.Name), Owner: value(r.Owner), Tier: value(r.Tier),
		Limits: r.Limits, Scopes: r.Scopes, Metadata: r.Metadata, AllowedIPs: r.AllowedIPs,
	})
	if err == nil {
		k.ExpiresAtMs, err = parseExpiry(r.ExpiresAt, nowMs)
	}
	if slices.Contains(r.Clear, "enabled") {
		err = Invalidf("enabled: give true or false, or leave it out")
	}
	if err != nil {
		return nil, err
	}
	has := func(field string, given bool) bool { return given || slices.Contains(r.Clear, field) }
	return &fsm.ChangeKey{
		Name:        when(has("name", r.Name != nil), k.Name),
		Owner:       when(has("owner", r.Owner != nil), k.Owner),
		Tier:        when(has("tier", r.Tier != nil), k.Tier),
		Limits:      when(has("limits", r.Limits != nil), k.Limits),
		Scopes:      when(has("scopes", r.Scopes != nil), k.Scopes),
		Metadata:    when(has("metadata", r.Metadata != nil), k.Metadata),
		AllowedIPs:  when(has("allowedIps", r.AllowedIPs != nil), k.AllowedIPs),
		ExpiresAtMs: when(has("expiresAt", r.ExpiresAt != nil), k.ExpiresAtMs),
		Disabled:    when(r.Enabled != nil, !value(r.Enabled)),
	}, nil
}

func when[T any](given bool, v T) *T {
	if !given {
		return nil
	}
	return &v
}

func value[T any](p *T) (v T) {
	if p != nil {
		v = *p
	}
	return v
}

func errNoKey() error { return notFoundf("no key has this id") }

// RevokeKey revokes a key for good.
func (c *Core) RevokeKey(ctx context.Context, by fsm.Actor, id string) error {
	if id == "" || len(id) > maxID {
		return errNoKey()
	}
	_, err := c.write(ctx, &fsm.Command{Actor: by, RevokeKey: normalID(id)})
	return err
}

// RevokeSecret revokes the key that has, or had, a secret. It returns that key, also if it was revoked already.
func (c *Core) RevokeSecret(ctx context.Context, by fsm.Actor, secret string) (*fsm.Key, error) {
	if secret == "" {
		return nil, Invalidf("key: give the secret to revoke")
	}
	view, err := c.node.AwaitView(ctx)
	if err != nil {
		return nil, err
	}
	k := reached(ctx, view.State.KeyByHash(new(fsm.HashSecret(secret))))
	if k == nil {
		return nil, notFoundf("no key has this secret")
	}
	err = c.RevokeKey(ctx, by, k.ID)
	if fault, is := errors.AsType[*fsm.Fault](err); err != nil && (!is || fault.Code != fsm.FaultRevoked) {
		return nil, err
	}
	return k, err
}

// RotateKey gives a key a new secret. The old one works through the grace.
func (c *Core) RotateKey(ctx context.Context, by fsm.Actor, id string, r *client.Rotation, once Idempotency) (*client.IssuedKey, error) {
	grace, err := time.ParseDuration(cmp.Or(r.Grace, "0"))
	if err != nil || grace < 0 || grace > maxGrace {
		return nil, Invalidf("grace: give a duration such as 30m or 24h, up to %dh", maxGrace/time.Hour)
	}
	id = normalID(id)
	repeat, err := repeatOf(once, "rotate "+id, &grace)
	if err != nil {
		return nil, err
	}
	view, err := c.node.AwaitView(ctx)
	if err != nil {
		return nil, err
	}
	old := view.State.Key(id)
	if old == nil {
		return nil, errNoKey()
	}
	ks := view.State.Policy().Keyspace(old.Keyspace)
	if ks == nil { // so the key is revoked, and the write will say so
		ks, _ = fsm.KeyspaceDefaults(old.Keyspace)
	}
	s := newSecret(ks)
	k, err := c.writeKey(ctx, &fsm.Command{Actor: by, RotateKey: &fsm.RotateKey{
		ID: id, Hash: s.hash, Prefix: s.display, GraceMs: grace.Milliseconds(), Repeat: repeat,
	}})
	if err != nil {
		return nil, err
	}
	return &client.IssuedKey{Key: c.freshRecord(ctx, &view, k), Secret: s.text}, nil
}

// PurgeKey erases a key that is revoked or expired.
func (c *Core) PurgeKey(ctx context.Context, by fsm.Actor, id string) error {
	if id == "" || len(id) > maxID {
		return errNoKey()
	}
	_, err := c.write(ctx, &fsm.Command{Actor: by, PurgeKey: normalID(id)})
	return err
}

// ResetUsage starts a key's current windows afresh.
func (c *Core) ResetUsage(ctx context.Context, by fsm.Actor, id string, only []string) error {
	if id == "" || len(id) > maxID {
		return errNoKey()
	}
	err := checkReset(only)
	if err == nil {
		_, err = c.write(ctx, &fsm.Command{Actor: by, ResetUsage: normalID(id), ResetOnly: only})
	}
	return err
}
