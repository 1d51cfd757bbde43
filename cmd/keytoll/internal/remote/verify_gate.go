package remote

import (
	"context"
	"errors"

	"github.com/keytoll/keytoll/api/client"
)

// verifyAtGate completes a request with what the gate asks of every key. The
// gateways' own check would not do: it takes no address, and no cost of 0.
func verifyAtGate(ctx context.Context, api *client.Client, name string, r client.VerifyRequest) (d *client.Decision, err error) {
	if r.Keyspace != "" || len(r.Scopes) > 0 || len(r.Units) > 0 || r.Hold != "" || r.OnExpiry != "" {
		return nil, errors.New("--gate sets the keyspace, scopes, units and hold, so leave out --keyspace, --scope, --unit, --hold and --on-expiry")
	}
	if name == "" {
		return nil, errors.New("--gate is empty: give a gate's name")
	}
	gate, err := api.Gate(ctx, name)
	if err != nil {
		return nil, err
	}
	r.Scopes, r.Units = gate.Scopes, gate.Units
	if r.Cost != nil && *r.Cost == 0 {
		for unit := range r.Units {
			r.Units[unit] = 0 // still named, so that its limits are checked
		}
	} else if gate.Hold != nil {
		r.Hold, r.OnExpiry = *gate.Hold, optional(gate.OnExpiry)
	}
	if r.Cost == nil {
		r.Cost = gate.Cost
	}
	// A key is in one keyspace, and asking in another spends nothing.
	err = errors.New("the gate has no keyspace")
	for _, r.Keyspace = range gate.Keyspaces {
		if d, err = api.Verify(ctx, r); err != nil || d.Code != client.CodeNotFound {
			break
		}
	}
	return d, err
}
