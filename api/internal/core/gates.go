package core

import (
	"cmp"
	"context"
	"regexp"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

const (
	maxGateKeyspaces = 32
	maxGateHeaders   = 8
)

var headerName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)

func gateOf(g *fsm.Gate) client.Gate {
	return client.Gate{Name: g.Name, Keyspaces: g.Keyspaces, Headers: g.Headers, Scopes: orEmpty(g.Scopes), Cost: new(g.Cost)}
}

// parseGate starts from the gate that a keyspace of this name is, or the default keyspace's.
func parseGate(policy *fsm.Policy, name string, r *client.Gate) (*fsm.Gate, error) {
	g := &fsm.Gate{Name: name, Keyspaces: r.Keyspaces, Headers: r.Headers}
	switch {
	case g.Keyspaces == nil && policy.Keyspace(name) != nil:
		g.Keyspaces = []string{name}
	case g.Keyspaces == nil:
		g.Keyspaces = defaultKeyspaces
	case len(g.Keyspaces) == 0 || len(g.Keyspaces) > maxGateKeyspaces:
		return nil, Invalidf("keyspaces: name 1 to %d", maxGateKeyspaces)
	}
	switch {
	case g.Headers == nil && g.Keyspaces[0] == fsm.DefaultKeyspace:
		g.Headers = []string{"Authorization", "X-API-Key"}
	case g.Headers == nil:
		g.Headers = []string{"Authorization"}
	case len(g.Headers) == 0 || len(g.Headers) > maxGateHeaders:
		return nil, Invalidf("headers: name 1 to %d", maxGateHeaders)
	}
	for _, keyspace := range g.Keyspaces {
		if err := checkName("keyspaces", keyspace); err != nil {
			return nil, err
		}
	}
	for i, header := range g.Headers {
		if !headerName.MatchString(header) {
			return nil, Invalidf("headers[%d]: give a header's name, such as X-API-Key", i)
		}
	}
	var scopesErr, costErr error
	g.Scopes, scopesErr = parseScopes("scopes", r.Scopes)
	g.Cost, costErr = parseCost(r.Cost)
	return g, cmp.Or(checkName("name", name), scopesErr, costErr)
}

// PutGate creates or replaces a gate.
func (c *Core) PutGate(ctx context.Context, by fsm.Actor, name string, r *client.Gate) (*client.Gate, error) {
	policy, err := c.policy(ctx)
	if err != nil {
		return nil, err
	}
	g, err := parseGate(policy, name, r)
	if err == nil {
		_, err = c.write(ctx, &fsm.Command{Actor: by, PutGate: g})
	}
	if err != nil {
		return nil, err
	}
	tag(ctx, g)
	return new(gateOf(g)), nil
}

// Gate reads a gate.
func (c *Core) Gate(ctx context.Context, name string) (*client.Gate, error) {
	return readPolicy(ctx, c, "gate", name, (*fsm.Policy).Gate, gateOf)
}

// Gates lists the gates by name, those of the keyspaces included.
func (c *Core) Gates(ctx context.Context, p Paging) (*client.Page[client.Gate], error) {
	return listPolicy(ctx, c, p, (*fsm.Policy).Gates, func(g *fsm.Gate) string { return g.Name }, gateOf)
}

// DeleteGate deletes a gate. If a keyspace has its name, that keyspace's own gate is back.
func (c *Core) DeleteGate(ctx context.Context, by fsm.Actor, name string) error {
	return c.deletePolicy(ctx, "gate", name, &fsm.Command{Actor: by, DeleteGate: name})
}
