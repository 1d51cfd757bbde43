package core

import (
	"cmp"
	"context"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

func tierOf(t *fsm.Tier) client.Tier { return client.Tier{Name: t.Name, Limits: limitsOf(t.Limits)} }

// PutTier creates or replaces a tier. Its keys follow from their next request.
func (c *Core) PutTier(ctx context.Context, by fsm.Actor, name string, r *client.Tier) (*client.Tier, error) {
	limits, err := parseLimits(r.Limits)
	if err = cmp.Or(checkName("name", name), err); err != nil {
		return nil, err
	}
	view, err := c.node.AwaitView(ctx)
	if err != nil {
		return nil, err
	}
	tier := &fsm.Tier{Name: name, Limits: limits}
	if _, err := c.write(ctx, &fsm.Command{Actor: by, PutTier: tier}); err != nil {
		return nil, err
	}
	tier = cmp.Or(c.latest(view).State.Policy().Tier(name), tier) // with the fields that its limits kept
	tag(ctx, tier)
	return new(tierOf(tier)), nil
}

// Tier reads a tier.
func (c *Core) Tier(ctx context.Context, name string) (*client.Tier, error) {
	return readPolicy(ctx, c, "tier", name, (*fsm.Policy).Tier, tierOf)
}

// Tiers lists the tiers by name.
func (c *Core) Tiers(ctx context.Context, p Paging) (*client.Page[client.Tier], error) {
	return listPolicy(ctx, c, p, (*fsm.Policy).Tiers, func(t *fsm.Tier) string { return t.Name }, tierOf)
}

// DeleteTier deletes a tier that is not in use.
func (c *Core) DeleteTier(ctx context.Context, by fsm.Actor, name string) error {
	return c.deletePolicy(ctx, "tier", name, &fsm.Command{Actor: by, DeleteTier: name})
}
