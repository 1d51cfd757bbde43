package core

import (
	"context"
	"slices"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

// ExplainKey is Explain for the current secret of the key with an id.
func (c *Core) ExplainKey(ctx context.Context, id string, q *Question, d *Decision) error {
	view, err := c.node.AwaitView(ctx)
	if err != nil {
		return err
	}
	k := reached(ctx, view.State.Key(normalID(id)))
	if k == nil {
		return errNoKey()
	}
	q.Secret, q.hash = k.ID, &k.Hash
	defer func() { q.hash = nil }() // so that no later decision can take it for a secret
	return c.Explain(ctx, q, d)
}

// MissingScopes names a scope that a gate needs and a key lacks, or one for each of its routes, without
// repeats. There are none if there is no such gate.
func (c *Core) MissingScopes(ctx context.Context, keyID, gate string) (missing []string, onRoutes bool, _ error) {
	view, err := c.node.AwaitView(ctx)
	if err != nil {
		return nil, false, err
	}
	policy, k := view.State.Policy(), view.State.Key(keyID)
	if k == nil {
		return nil, false, errNoKey()
	}
	g, ks := policy.Gate(gate), policy.Keyspace(k.Keyspace)
	if g == nil || ks == nil {
		return nil, false, nil
	}
	routes := g.Routes
	if len(routes) == 0 {
		routes = []fsm.Route{{}} // which asks what the gate does
	}
	for i := range routes {
		wanted, _, _ := g.Asks(&routes[i])
		if scope, lacks := ks.Missing(k.Scopes, wanted); lacks && !routes[i].Public && !slices.Contains(missing, scope) {
			missing = append(missing, scope)
		}
	}
	return missing, len(g.Routes) > 0, nil
}

// UsesOfUnit words the first few gates and routes that spend a unit for a keyspace's keys.
func (c *Core) UsesOfUnit(ctx context.Context, keyspace, unit string, most int) (uses []string, _ error) {
	policy, err := c.policy(ctx)
	if err != nil {
		return nil, err
	}
	for _, g := range policy.Gates() {
		if !slices.Contains(g.Keyspaces, keyspace) {
			continue
		}
		if _, spends := g.Units.Of(unit); spends && len(g.Routes) == 0 {
			uses = append(uses, "those at the gate "+g.Name)
		}
		for i := range g.Routes {
			r := &g.Routes[i]
			_, _, terms := g.Asks(r)
			if _, spends := terms.Units.Of(unit); spends && !r.Public {
				uses = append(uses, client.Route{Methods: r.Methods, Path: r.Path}.String()+" at the gate "+g.Name)
			}
		}
		if len(uses) >= most {
			return uses[:most], nil
		}
	}
	return uses, nil
}
