package core

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

func checkOwner(name fsm.OwnerName) error {
	if checkName("name", name.Keyspace) != nil {
		return notFoundf("there is no keyspace %.64q", name.Keyspace)
	}
	return checkText("owner", name.Owner, 1, maxText)
}

// PutOwner replaces what all of an owner's keys share, but keeps the parts of its plan that are left out.
func (c *Core) PutOwner(ctx context.Context, by fsm.Actor, name fsm.OwnerName, r *client.Owner) (*client.Owner, error) {
	limits, err := parseLimits(r.Limits)
	plan, planErr := (&planFields{tierField: "tier", tier: r.Tier, cycle: r.Cycle, metadata: r.Metadata, parent: r.Parent, clear: r.Clear}).parse()
	if err = cmp.Or(checkOwner(name), err, planErr); err != nil {
		return nil, err
	}
	view, needed, err := c.preparePlan(ctx, &plan)
	if err != nil {
		return nil, err
	}
	command, disabled := &fsm.Command{Actor: by}, r.Enabled != nil && !*r.Enabled
	if needed {
		command.ChangeOwner = &fsm.ChangeOwner{Name: name, Put: true, Limits: &limits, Disabled: &disabled, Plan: plan}
	} else {
		command.PutOwner = &fsm.PutOwner{Name: name, Settings: fsm.OwnerSettings{Limits: limits, Disabled: disabled}}
	}
	if _, err := c.write(ctx, command); err != nil {
		return nil, err
	}
	o, found := c.latest(view).State.FindOwner(name)
	if !found { // a restore came straight after it
		return nil, cluster.ErrOutcomeUnknown
	}
	tag(ctx, &o)
	return new(ownerOf(&o)), nil
}

// UpdateOwner changes some settings of an owner that has keys or settings.
func (c *Core) UpdateOwner(ctx context.Context, by fsm.Actor, name fsm.OwnerName, r *client.OwnerChange) (*client.Owner, error) {
	limits, err := parseLimits(r.Limits)
	if slices.Contains(r.Clear, "enabled") {
		err = Invalidf("enabled: give true or false, or leave it out")
	}
	plan, planErr := (&planFields{tierField: "tier", tier: r.Tier, cycle: r.Cycle, metadata: r.Metadata, parent: r.Parent, clear: r.Clear}).parse()
	if err = cmp.Or(checkOwner(name), err, planErr); err != nil {
		return nil, err
	}
	view, _, err := c.preparePlan(ctx, &plan)
	if err != nil {
		return nil, err
	}
	return c.writeOwner(ctx, view, name, &fsm.Command{Actor: by, ChangeOwner: &fsm.ChangeOwner{
		Name: name, Plan: plan,
		Limits: when(r.Limits != nil || slices.Contains(r.Clear, "limits"), limits), Disabled: when(r.Enabled != nil, !value(r.Enabled)),
	}})
}

// writeOwner answers with the owner's record. The write stands even if its usage cannot be brought up to date.
func (c *Core) writeOwner(ctx context.Context, view cluster.View, name fsm.OwnerName, command *fsm.Command) (*client.Owner, error) {
	if _, err := c.write(ctx, command); err != nil {
		return nil, err
	}
	if synced, err := c.node.Sync(ctx); err == nil {
		view = synced
	}
	o, found := view.State.FindOwner(name)
	if !found {
		return nil, cluster.ErrOutcomeUnknown
	}
	tag(ctx, &o)
	return &ownerRecords(ctx, &view, &o)[0], nil
}

func ownerOf(o *fsm.OwnerRecord) client.Owner {
	settings := value(o.Settings)
	plan := value(settings.Plan)
	out := client.Owner{
		Keyspace: o.Keyspace, Owner: o.Owner, Limits: limitsOf(settings.Limits), Enabled: new(!settings.Disabled),
		Tier: optional(plan.Tier), Cycle: cycleOf(plan.Cycle), Parent: optional(o.Parent()),
	}
	if plan.Metadata != "" {
		out.Metadata = metadataOf(plan.Metadata)
	}
	return out
}

func ownerRecords(ctx context.Context, view *cluster.View, owners ...*fsm.OwnerRecord) []client.Owner {
	rulesOf := func(o *fsm.OwnerRecord) []limiter.Rule { return o.Rules(view.Now.UnixMs) }
	return describeAll(owners, rulesOf, func(o *fsm.OwnerRecord, rules []limiter.Rule) client.Owner {
		view.PeekOwnerRates(ctx, rules)
		out := ownerOf(o)
		out.Usage = usageOf(rules, o.Usage())
		return out
	})
}

// Owner reads an owner's settings and usage. One that has none is not found.
func (c *Core) Owner(ctx context.Context, name fsm.OwnerName) (*client.Owner, error) {
	view, err := c.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	o, _ := view.State.FindOwner(name)
	if o.Settings == nil {
		return nil, notFoundf("this owner has no settings in keyspace %.64q", name.Keyspace)
	}
	tag(ctx, &o)
	return &ownerRecords(ctx, &view, &o)[0], nil
}

// OwnerFilter narrows a list of owners. An empty field matches all.
type OwnerFilter struct {
	Owner  string
	Text   string // part of a name, in any case
	Tier   string // its own, or else its keyspace's default for owners
	Parent string
}

// matcher takes an owner that also accepts as matching the text.
func (f *OwnerFilter) matcher(also func(*fsm.OwnerRecord) bool) func(*fsm.OwnerRecord) bool {
	lower := strings.ToLower(f.Text)
	return func(o *fsm.OwnerRecord) bool {
		return o.Exists() && (f.Owner == "" || o.Owner == f.Owner) && (lower == "" || containsLower(o.Owner, lower) || also != nil && also(o)) &&
			(f.Tier == "" || o.Tier() == f.Tier) && (f.Parent == "" || o.Parent() == f.Parent)
	}
}

// Owners lists those of a keyspace that have keys or settings, in the order that the cluster met them.
func (c *Core) Owners(ctx context.Context, keyspace string, f OwnerFilter, p Paging) (*client.Page[client.Owner], error) {
	from, err := p.number(32)
	if err = cmp.Or(err, checkText("q", f.Text, 0, maxText)); err != nil {
		return nil, err
	}
	view, err := c.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	if view.State.Policy().Keyspace(keyspace) == nil {
		return nil, notFoundf("there is no keyspace %.64q", keyspace)
	}
	matches := f.matcher(nil)
	owners, next := take(p, view.State.ScanOwners(uint32(from)), func(o *fsm.OwnerRecord) bool {
		return o.Keyspace == keyspace && matches(o)
	}, func(o *fsm.OwnerRecord) string { return strconv.FormatUint(uint64(o.Serial()), 10) })

	page := &client.Page[client.Owner]{Data: ownerRecords(ctx, &view, owners...), NextCursor: next}
	for i, o := range owners {
		page.Data[i].Keys = new(o.ActiveKeys(view.Now.UnixMs))
	}
	return page, nil
}

// OwnerUsage reads the requests of all of an owner's keys by day, oldest first.
func (c *Core) OwnerUsage(ctx context.Context, name fsm.OwnerName, p Paging) (*client.Page[client.HistoryDay], error) {
	view, err := c.syncedCounts(ctx)
	if err != nil {
		return nil, err
	}
	o, found := view.State.FindOwner(name)
	if !found || !o.Exists() {
		return nil, fsm.NoOwner(name)
	}
	return historyOf(o.Usage(), view.Now.UnixMs, p), nil
}

// ResetOwnerUsage starts the current windows of an owner's shared limits afresh, or of only those named.
func (c *Core) ResetOwnerUsage(ctx context.Context, by fsm.Actor, name fsm.OwnerName, only []string) error {
	err := cmp.Or(checkOwner(name), checkReset(only))
	if err == nil {
		_, err = c.write(ctx, &fsm.Command{Actor: by, ResetOwner: &name, ResetOnly: only})
	}
	return err
}

// DeleteOwner drops an owner's settings, and leaves its keys.
func (c *Core) DeleteOwner(ctx context.Context, by fsm.Actor, name fsm.OwnerName) error {
	err := checkOwner(name)
	if err == nil {
		_, err = c.write(ctx, &fsm.Command{Actor: by, DeleteOwner: &name})
	}
	return err
}

// RevokeOwner revokes all of an owner's keys, and counts them.
func (c *Core) RevokeOwner(ctx context.Context, by fsm.Actor, name fsm.OwnerName) (*client.Revoked, error) {
	if err := checkOwner(name); err != nil {
		return nil, err
	}
	result, err := c.write(ctx, &fsm.Command{Actor: by, RevokeOwner: &name})
	if err != nil {
		return nil, err
	}
	return &client.Revoked{Revoked: result.Count}, nil
}
