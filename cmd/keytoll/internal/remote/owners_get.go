package remote

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/keytoll/keytoll/api/client"
)

type ownerGetCmd struct {
	connection
	ownerName `envprefix:"KEYTOLL_OWNERS_GET_"`
	etagFlag  `envprefix:"KEYTOLL_OWNERS_GET_"`
}

func (c *ownerGetCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		read := func(ctx context.Context) (*client.Owner, error) { return api.Owner(ctx, c.Keyspace, c.Owner) }
		if c.ETag { // which only settings have
			return showRecord(ctx, out, c.etagFlag, read, ownerTable)
		}
		owner, err := read(ctx)
		if isProblem(err, client.ProblemNotFound) {
			owner, err = c.listed(ctx, api, err)
		}
		if err != nil {
			return err
		}
		plan, err := readDefaultPlan(ctx, api, c.Keyspace)
		if err != nil {
			return err
		}
		return show(out, plannedOwner{owner, plan}, func(out *output, o plannedOwner) { ownerTableOn(out, o.owner, o.plan) })
	})
}

// listed finds an owner that has only keys, for which the owner's own route answered notFound.
func (n *ownerName) listed(ctx context.Context, api *client.Client, notFound error) (*client.Owner, error) {
	page, err := api.Owners(ctx, n.Keyspace, client.OwnerFilter{Owner: n.Owner})
	switch {
	case isProblem(err, client.ProblemNotFound): // no such keyspace, or a release that lists no owners
		return nil, notFound
	case err != nil:
		return nil, err
	case len(page.Data) == 0:
		return nil, fmt.Errorf("%w, and no keys", notFound)
	}
	return &page.Data[0], nil
}

// defaultPlan is a keyspace's tier for owners. The zero value is none.
type defaultPlan struct {
	tier   string
	hidden bool // the operator may not read the keyspace
}

func readDefaultPlan(ctx context.Context, api *client.Client, keyspace string) (defaultPlan, error) {
	ks, err := api.Keyspace(ctx, keyspace)
	if isProblem(err, client.ProblemForbidden) {
		return defaultPlan{hidden: true}, nil
	}
	if err != nil {
		return defaultPlan{}, err
	}
	return defaultPlan{tier: optional(ks.DefaultOwnerTier)}, nil
}

func takesDefaultPlan(o *client.Owner) bool { return o.Tier == nil && o.Parent == nil }

// tierText names the plan that holds for an owner.
func (p defaultPlan) tierText(o *client.Owner) string {
	isInherited := func(u client.Usage) bool {
		return !slices.ContainsFunc(o.Limits, func(l client.Limit) bool { return l.Name == u.Name })
	}
	switch {
	case !takesDefaultPlan(o):
		return optional(o.Tier)
	case p.tier != "":
		return p.tier + " (default)"
	case p.hidden && slices.ContainsFunc(o.Usage, isInherited):
		return "(default)"
	}
	return ""
}

// plannedOwner is an owner's record, with the default plan if that holds for it.
type plannedOwner struct {
	owner *client.Owner
	plan  defaultPlan
}

// MarshalJSON leaves tier alone, so that a script can still tell an owner's own plan from the default.
func (o plannedOwner) MarshalJSON() ([]byte, error) {
	record, err := o.owner.MarshalJSON()
	if err != nil || o.plan.tier == "" || !takesDefaultPlan(o.owner) {
		return record, err
	}
	tier, err := json.Marshal(o.plan.tier)
	return fmt.Appendf(record[:bytes.LastIndexByte(record, '}')], `,"defaultOwnerTier":%s}`, tier), err
}
