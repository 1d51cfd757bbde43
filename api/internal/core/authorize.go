package core

import (
	"context"
	"crypto/subtle"
	"net/netip"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

// The scopes of an operator key.
const (
	ScopeAdmin  = "admin"
	ScopeRead   = "read"
	ScopeVerify = "verify"
)

var operatorKeyspaces = []string{fsm.OperatorKeyspace}

// Operator identifies the root credential, or an operator key with a scope.
// The root credential works without a lease, so that a sick cluster can be looked at.
func (c *Core) Operator(ctx context.Context, secret, scope string, ip netip.Addr) (fsm.Actor, error) {
	if hash := fsm.HashSecret(secret); subtle.ConstantTimeCompare(hash[:], c.root[:]) == 1 && secret != "" {
		return fsm.Actor{Name: "root", Address: addressText(ip)}, nil
	}
	if secret == "" {
		return fsm.Actor{}, fsm.Faultf(fsm.FaultUnauthorized, "Authorization: send the root credential or an operator key as a Bearer token")
	}
	return c.KeyActor(ctx, &Question{Secret: secret, Keyspaces: operatorKeyspaces, Scopes: []string{scope}, Cost: 1, IP: ip}, new(Decision))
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
