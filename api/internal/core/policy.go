package core

import (
	"context"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

func (c *Core) policy(ctx context.Context) (*fsm.Policy, error) {
	view, err := c.node.AwaitView(ctx)
	if err != nil {
		return nil, err
	}
	return view.State.Policy(), nil
}

// readPolicy reads one tier, keyspace or gate.
func readPolicy[T, Out any](ctx context.Context, c *Core, kind, name string, find func(*fsm.Policy, string) *T, convert func(*T) Out) (*Out, error) {
	policy, err := c.policy(ctx)
	if err != nil {
		return nil, err
	}
	found := find(policy, name)
	if found == nil {
		return nil, notFoundf("there is no %s %.64q", kind, name)
	}
	return new(convert(found)), nil
}

func listPolicy[T, Out any](ctx context.Context, c *Core, p Paging, list func(*fsm.Policy) []*T, name func(*T) string, convert func(*T) Out) (*client.Page[Out], error) {
	policy, err := c.policy(ctx)
	if err != nil {
		return nil, err
	}
	return pageByName(p, list(policy), name, convert), nil
}

func (c *Core) deletePolicy(ctx context.Context, kind, name string, command *fsm.Command) error {
	if checkName("name", name) != nil {
		return notFoundf("there is no %s %.64q", kind, name)
	}
	_, err := c.node.Write(ctx, command)
	return err
}
