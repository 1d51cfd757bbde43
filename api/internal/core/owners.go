package core

import (
	"cmp"
	"context"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

func checkOwner(name fsm.OwnerName) error {
	if checkName("name", name.Keyspace) != nil {
		return notFoundf("there is no keyspace %.64q", name.Keyspace)
	}
	return checkText("owner", name.Owner, 1, maxText)
}

// PutOwner replaces what all of an owner's keys share.
func (c *Core) PutOwner(ctx context.Context, by fsm.Actor, name fsm.OwnerName, r *client.Owner) (*client.Owner, error) {
	limits, err := parseLimits(r.Limits)
	if err = cmp.Or(checkOwner(name), err); err != nil {
		return nil, err
	}
	settings := fsm.OwnerSettings{Limits: limits, Disabled: r.Enabled != nil && !*r.Enabled}
	if _, err := c.node.Write(ctx, &fsm.Command{Actor: by, PutOwner: &fsm.PutOwner{Name: name, Settings: settings}}); err != nil {
		return nil, err
	}
	return ownerOf(name, &settings), nil
}

func ownerOf(name fsm.OwnerName, s *fsm.OwnerSettings) *client.Owner {
	return &client.Owner{Keyspace: name.Keyspace, Owner: name.Owner, Limits: limitsOf(s.Limits), Enabled: new(!s.Disabled)}
}

// Owner reads an owner's settings and usage. One that has none is not found.
func (c *Core) Owner(ctx context.Context, name fsm.OwnerName) (*client.Owner, error) {
	view, err := c.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	settings, rules, usage := view.State.Owner(name, view.Now.UnixMs)
	if settings == nil {
		return nil, notFoundf("this owner has no settings in keyspace %.64q", name.Keyspace)
	}
	view.PeekOwnerRates(ctx, rules)
	owner := ownerOf(name, settings)
	owner.Usage = usageOf(rules, usage)
	return owner, nil
}

// DeleteOwner drops an owner's settings, and leaves its keys.
func (c *Core) DeleteOwner(ctx context.Context, by fsm.Actor, name fsm.OwnerName) error {
	err := checkOwner(name)
	if err == nil {
		_, err = c.node.Write(ctx, &fsm.Command{Actor: by, DeleteOwner: &name})
	}
	return err
}

// RevokeOwner revokes all of an owner's keys, and counts them.
func (c *Core) RevokeOwner(ctx context.Context, by fsm.Actor, name fsm.OwnerName) (*client.Revoked, error) {
	if err := checkOwner(name); err != nil {
		return nil, err
	}
	result, err := c.node.Write(ctx, &fsm.Command{Actor: by, RevokeOwner: &name})
	if err != nil {
		return nil, err
	}
	return &client.Revoked{Revoked: result.Count}, nil
}
