package client

import (
	"context"
	"net/http"
)

// PutTier creates or replaces a tier. It reaches existing keys at once.
func (c *Client) PutTier(ctx context.Context, name string, tier Tier) (*Tier, error) {
	tier.Name = ""
	if tier.Limits == nil {
		tier.Limits = []Limit{}
	}
	return put(ctx, c, v1("tiers", name), tier)
}

// Tier reads a tier.
func (c *Client) Tier(ctx context.Context, name string) (*Tier, error) {
	return fetch[Tier](ctx, c, call{method: http.MethodGet, path: v1("tiers", name)})
}

// Tiers reads every tier.
func (c *Client) Tiers(ctx context.Context) ([]Tier, error) {
	return list[Tier](ctx, c, v1("tiers"))
}

// DeleteTier deletes a tier. One in use is a ProblemConflict.
func (c *Client) DeleteTier(ctx context.Context, name string) error {
	return c.remove(ctx, v1("tiers", name))
}

// PutKeyspace creates or replaces a keyspace.
func (c *Client) PutKeyspace(ctx context.Context, name string, keyspace Keyspace) (*Keyspace, error) {
	keyspace.Name, keyspace.BuiltIn = "", false
	return put(ctx, c, v1("keyspaces", name), keyspace)
}

// Keyspace reads a keyspace.
func (c *Client) Keyspace(ctx context.Context, name string) (*Keyspace, error) {
	return fetch[Keyspace](ctx, c, call{method: http.MethodGet, path: v1("keyspaces", name)})
}

// Keyspaces reads every keyspace.
func (c *Client) Keyspaces(ctx context.Context) ([]Keyspace, error) {
	return list[Keyspace](ctx, c, v1("keyspaces"))
}

// DeleteKeyspace deletes a keyspace that is not built in.
func (c *Client) DeleteKeyspace(ctx context.Context, name string) error {
	return c.remove(ctx, v1("keyspaces", name))
}

// PutGate creates or replaces a gate.
func (c *Client) PutGate(ctx context.Context, name string, gate Gate) (*Gate, error) {
	gate.Name = ""
	return put(ctx, c, v1("gates", name), gate)
}

// Gate reads a gate.
func (c *Client) Gate(ctx context.Context, name string) (*Gate, error) {
	return fetch[Gate](ctx, c, call{method: http.MethodGet, path: v1("gates", name)})
}

// Gates reads every gate.
func (c *Client) Gates(ctx context.Context) ([]Gate, error) {
	return list[Gate](ctx, c, v1("gates"))
}

// DeleteGate deletes a gate.
func (c *Client) DeleteGate(ctx context.Context, name string) error {
	return c.remove(ctx, v1("gates", name))
}

// PutOwner sets what all of an owner's keys share.
func (c *Client) PutOwner(ctx context.Context, keyspace, owner string, settings Owner) (*Owner, error) {
	settings.Keyspace, settings.Owner, settings.Usage, settings.Keys = "", "", nil, nil
	return put(ctx, c, ownerPath(keyspace, owner), settings)
}

// Owner reads an owner's settings, with the usage of its shared limits.
func (c *Client) Owner(ctx context.Context, keyspace, owner string) (*Owner, error) {
	return fetch[Owner](ctx, c, call{method: http.MethodGet, path: ownerPath(keyspace, owner)})
}

// DeleteOwner drops an owner's settings. Its keys stay.
func (c *Client) DeleteOwner(ctx context.Context, keyspace, owner string) error {
	return c.remove(ctx, ownerPath(keyspace, owner))
}

// RevokeOwner revokes all of an owner's keys. The count leaves out those that
// an unanswered attempt had already revoked.
func (c *Client) RevokeOwner(ctx context.Context, keyspace, owner string) (*Revoked, error) {
	return fetch[Revoked](ctx, c, call{method: http.MethodPost, path: ownerPath(keyspace, owner, "revoke"), effect: writes})
}

func put[T any](ctx context.Context, c *Client, path []string, value T) (*T, error) {
	return fetch[T](ctx, c, call{method: http.MethodPut, path: path, in: value, effect: writes})
}

func (c *Client) remove(ctx context.Context, path []string) error {
	return c.do(ctx, &call{method: http.MethodDelete, path: path, effect: writes, doneCode: ProblemNotFound})
}
