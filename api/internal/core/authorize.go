package core

import (
	"context"
	"crypto/subtle"
	"net/netip"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

var operatorKeyspaces = []string{fsm.OperatorKeyspace}

// Operator identifies the root credential, or an operator key, that has what a call needs.
// The root credential works without a lease, so that a sick cluster can be looked at.
func (c *Core) Operator(ctx context.Context, secret string, need Need, ip netip.Addr) (Operator, error) {
	hash := fsm.HashSecret(secret)
	if subtle.ConstantTimeCompare(hash[:], c.root[:]) == 1 && secret != "" {
		return Operator{Actor: fsm.Actor{Name: "root", Address: addressText(ip)}, rights: allRights, need: need}, nil
	}
	if secret == "" {
		return Operator{}, fsm.Faultf(fsm.FaultUnauthorized, "Authorization: send the root credential or an operator key as a Bearer token")
	}
	d := SpareDecision()
	defer d.Release()
	actor, err := c.KeyActor(ctx, &Question{Secret: secret, Keyspaces: operatorKeyspaces, Scopes: c.scopeToAsk(ctx, &hash, need), Cost: 1, IP: ip}, d)
	if err != nil {
		return Operator{}, err
	}
	o := Operator{Actor: actor, rights: fsm.Rights{d.Scopes()}, need: need}
	return o, o.check()
}

// scopeToAsk picks the one of a need's scopes that a key is asked for.
func (c *Core) scopeToAsk(ctx context.Context, hash *fsm.Hash, need Need) []string {
	if len(need.anyOf) == 1 {
		return need.anyOf
	}
	var held []string
	if view, err := c.node.AwaitView(ctx); err == nil {
		held = view.State.Policy().Keyspace(fsm.OperatorKeyspace).Expand(value(view.State.KeyByHash(hash)).Scopes)
	}
	return need.pick(held)
}

// Person admits someone whom an identity provider has vouched for, with the scopes of each of their roles.
func Person(name string, roles fsm.Rights, need Need, ip netip.Addr) (Operator, error) {
	o := Operator{Actor: fsm.Actor{Name: "person:" + name, DisplayName: name, Address: addressText(ip), Person: &fsm.Person{Rights: roles}}, rights: roles, need: need}
	return o, o.check()
}

// KeyActor lets a key act, if it passes the question, which has at most one
// scope. The actor's writes are checked again when they are applied.
func (c *Core) KeyActor(ctx context.Context, q *Question, d *Decision) (fsm.Actor, error) {
	if err := c.Decide(ctx, q, d); err != nil {
		return fsm.Actor{}, err
	}
	switch d.Code {
	case client.CodeValid:
	case client.CodeForbiddenIP, client.CodeInsufficientScope:
		return fsm.Actor{}, &fsm.Fault{Code: fsm.FaultForbidden, Detail: d.Detail()}
	case client.CodeQuotaExceeded, client.CodeRateLimited:
		return fsm.Actor{}, &Throttled{Code: d.Code, RetryAfter: d.RetryAfter()}
	default:
		return fsm.Actor{}, &fsm.Fault{Code: fsm.FaultUnauthorized, Detail: d.Detail()}
	}
	secret := d.Secret
	actor := fsm.Actor{Name: "key:" + d.Key.ID, DisplayName: d.Key.Name, Address: addressText(q.IP), Secret: &secret}
	if len(q.Scopes) > 0 {
		actor.Scope = q.Scopes[0]
	}
	return actor, nil
}

func addressText(ip netip.Addr) string {
	if !ip.IsValid() {
		return ""
	}
	return ip.String()
}
