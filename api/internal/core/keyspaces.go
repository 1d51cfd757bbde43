package core

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

const (
	maxKeyspaceScopes  = 512
	maxQuotaRetryAfter = 366 * 24 * 60 * 60
	defaultDisplay     = 6 // characters after the prefix
)

// A secret must pass through a header and a Bearer token unchanged.
var validPrefix = regexp.MustCompile(`^[A-Za-z0-9._~-]{0,32}$`)

func keyspaceOf(ks *fsm.Keyspace) client.Keyspace {
	_, builtIn := fsm.KeyspaceDefaults(ks.Name)
	out := client.Keyspace{
		Name: ks.Name, BuiltIn: builtIn, Prefix: new(ks.Prefix), Length: new(ks.Length), DisplayLength: new(ks.DisplayLength),
		DefaultTier: optional(ks.DefaultTier), MaxKeysPerOwner: new(ks.MaxKeysPerOwner), QuotaRetryAfter: optional(client.Seconds(ks.QuotaRetryAfter)),
		AllowExpiry: new(ks.AllowExpiry), AllowDisable: new(ks.AllowDisable),
	}
	plan := value(ks.Plan)
	out.DefaultOwnerTier, out.Cycle, out.PurgeAfter = optional(plan.Tier), cycleOf(plan.Cycle), optional(plan.PurgeAfter.Text)
	if ks.Scopes != nil {
		out.Scopes = client.ScopeMap{}
		for parent, implied := range ks.Scopes {
			out.Scopes[parent] = orEmpty(implied)
		}
	}
	return out
}

func override[T any](field, with *T) {
	if with != nil {
		*field = *with
	}
}

// parseKeyspace starts from the defaults for the name, so a built-in keyspace
// keeps its own prefix and scopes unless they are given.
func parseKeyspace(name string, r *client.Keyspace) (*fsm.Keyspace, error) {
	ks, _ := fsm.KeyspaceDefaults(name)
	if r.Prefix != nil && *r.Prefix != ks.Prefix {
		ks.Prefix, ks.DisplayLength = *r.Prefix, len(*r.Prefix)+defaultDisplay
	}
	override(&ks.Length, r.Length)
	override(&ks.DisplayLength, r.DisplayLength)
	override(&ks.DefaultTier, r.DefaultTier)
	override(&ks.MaxKeysPerOwner, r.MaxKeysPerOwner)
	override(&ks.QuotaRetryAfter, (*int64)(r.QuotaRetryAfter))
	override(&ks.AllowExpiry, r.AllowExpiry)
	override(&ks.AllowDisable, r.AllowDisable)

	switch mostShown := len(ks.Prefix) + ks.Length/2; {
	case !validPrefix.MatchString(ks.Prefix):
		return nil, Invalidf("prefix: use up to 32 letters, digits and . _ ~ -")
	case ks.Length < minLength || ks.Length > maxLength:
		return nil, Invalidf("length: give %d to %d; fewer would not hold 128 random bits and the checksum", minLength, maxLength)
	case ks.DisplayLength < 0 || ks.DisplayLength > mostShown:
		return nil, Invalidf("displayLength: give 0 to %d; more would store too much of the secret", mostShown)
	case ks.MaxKeysPerOwner < 1 || ks.MaxKeysPerOwner > fsm.MaxKeys:
		return nil, Invalidf("maxKeysPerOwner: give 1 to %d", fsm.MaxKeys)
	case ks.QuotaRetryAfter < 0 || ks.QuotaRetryAfter > maxQuotaRetryAfter:
		return nil, Invalidf("quotaRetryAfter: give 0 to %d seconds", maxQuotaRetryAfter)
	}
	var err error
	if r.Scopes != nil {
		ks.Scopes, err = parseScopeMap(r.Scopes)
	}
	return ks, cmp.Or(checkName("name", name), checkOptionalName("defaultTier", ks.DefaultTier), err)
}

func parseKeyspaceAndPlan(name string, r *client.Keyspace) (*fsm.Keyspace, fsm.PlanChange, error) {
	ks, err := parseKeyspace(name, r)
	plan, planErr := (&planFields{tierField: "defaultOwnerTier", tier: r.DefaultOwnerTier, cycle: r.Cycle, purgeAfter: r.PurgeAfter, clear: r.Clear}).parse()
	return ks, plan, cmp.Or(err, planErr)
}

func parseScopeMap(given client.ScopeMap) (map[string][]string, error) {
	scopes, names := map[string][]string{}, map[string]bool{}
	for parent, list := range given {
		implied, err := parseScopes(fmt.Sprintf("scopes[%.128q]", parent), list)
		if err = cmp.Or(checkText("scopes: a scope's name", parent, 1, maxScope), err); err != nil {
			return nil, err
		}
		scopes[parent], names[parent] = implied, true
		for _, scope := range implied {
			names[scope] = true
		}
	}
	if len(names) > maxKeyspaceScopes {
		return nil, Invalidf("scopes: name at most %d", maxKeyspaceScopes)
	}
	return scopes, nil
}

// PutKeyspace creates or replaces a keyspace. Its keys keep their secrets and scopes.
func (c *Core) PutKeyspace(ctx context.Context, by fsm.Actor, name string, r *client.Keyspace) (*client.Keyspace, error) {
	ks, plan, err := parseKeyspaceAndPlan(name, r)
	if err != nil {
		return nil, err
	}
	view, needed, err := c.preparePlan(ctx, &plan)
	if err == nil {
		_, err = c.write(ctx, &fsm.Command{Actor: by, PutKeyspace: ks, KeyspacePlan: when(needed, plan)})
	}
	if err != nil {
		return nil, err
	}
	// The state knows what was kept.
	ks = cmp.Or(c.latest(view).State.Policy().Keyspace(name), ks)
	tag(ctx, ks)
	return new(keyspaceOf(ks)), nil
}

// Keyspace reads a keyspace.
func (c *Core) Keyspace(ctx context.Context, name string) (*client.Keyspace, error) {
	return readPolicy(ctx, c, "keyspace", name, (*fsm.Policy).Keyspace, keyspaceOf)
}

// Keyspaces lists the keyspaces by name.
func (c *Core) Keyspaces(ctx context.Context, p Paging) (*client.Page[client.Keyspace], error) {
	inReach := func(policy *fsm.Policy) []*fsm.Keyspace {
		return slices.DeleteFunc(slices.Clone(policy.Keyspaces()), func(ks *fsm.Keyspace) bool { return !reachOf(ctx).Reach(ks.Name) })
	}
	return listPolicy(ctx, c, p, inReach, func(ks *fsm.Keyspace) string { return ks.Name }, keyspaceOf)
}

// DeleteKeyspace deletes a keyspace that is neither built in nor in use.
func (c *Core) DeleteKeyspace(ctx context.Context, by fsm.Actor, name string) error {
	return c.deletePolicy(ctx, "keyspace", name, &fsm.Command{Actor: by, DeleteKeyspace: name})
}

// IdleKeyspaces names the built-in keyspaces that were never changed, and have no key and no gate of the
// user's. The default one is never among them, since the first key goes there.
func (c *Core) IdleKeyspaces(ctx context.Context) (idle []string, _ error) {
	view, err := c.node.AwaitView(ctx)
	if err != nil {
		return nil, err
	}
	used, written := view.State.KeyspacesInUse(), view.State.Policy().File()
	for _, g := range written.Gates {
		for _, name := range g.Keyspaces {
			used[name] = true
		}
	}
	for _, ks := range view.State.Policy().Keyspaces() {
		if used[ks.Name] || written.Keyspaces[ks.Name] != nil || ks.Name == fsm.DefaultKeyspace {
			continue
		}
		if _, builtIn := fsm.KeyspaceDefaults(ks.Name); builtIn {
			idle = append(idle, ks.Name)
		}
	}
	return idle, nil
}
