package client

import (
	"context"
	"net/http"
)

// The statuses of a Pack.
const (
	PackActive  = "active"
	PackSpent   = "spent"
	PackExpired = "expired"
	PackVoid    = "void"
)

// NewPack is an extra amount on one of an owner's quotas, which is spent once the period's own amount is gone.
type NewPack struct {
	Limit     string `json:"limit" doc:"The name of a quota of the owner or its tier."`
	Amount    int64  `json:"amount"`
	ExpiresAt *Time  `json:"expiresAt,omitempty" nullable:"true"`
}

// Pack is a NewPack as it is now.
type Pack struct {
	ID        string `json:"id"`
	Limit     string `json:"limit"`
	Unit      Unit   `json:"unit,omitempty" doc:"Left out for requests."`
	Amount    int64  `json:"amount"`
	Used      int64  `json:"used" doc:"What it has paid."`
	Lost      int64  `json:"lost,omitempty" doc:"Allowance that went down with a node's machine."`
	Remaining int64  `json:"remaining" doc:"0 unless it is active."`
	Status    string `json:"status" enum:"active,spent,expired,void"`
	CreatedAt Time   `json:"createdAt"`
	ExpiresAt *Time  `json:"expiresAt" nullable:"true"`
}

// PutPack gives an owner a pack. Use a payment's id: a repeat adds nothing, and
// the same id with other figures is a ProblemConflict.
func (c *Client) PutPack(ctx context.Context, keyspace, owner, id string, pack NewPack) (*Pack, error) {
	return fetch[Pack](ctx, c, call{method: http.MethodPut, path: ownerPath(keyspace, owner, "packs", id), in: pack, effect: writes})
}

// Pack reads a pack.
func (c *Client) Pack(ctx context.Context, keyspace, owner, id string) (*Pack, error) {
	return fetch[Pack](ctx, c, call{method: http.MethodGet, path: ownerPath(keyspace, owner, "packs", id)})
}

// Packs reads an owner's packs, oldest first. One is listed for 90 days after it has ended.
func (c *Client) Packs(ctx context.Context, keyspace, owner string) ([]Pack, error) {
	return list[Pack](ctx, c, ownerPath(keyspace, owner, "packs"))
}

// VoidPack takes away what is left of a pack. What it has paid stays paid.
func (c *Client) VoidPack(ctx context.Context, keyspace, owner, id string) error {
	return c.do(ctx, &call{method: http.MethodDelete, path: ownerPath(keyspace, owner, "packs", id), effect: writes})
}
