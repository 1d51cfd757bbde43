package remote

import (
	"context"
	"errors"
	"slices"

	"github.com/keytoll/keytoll/api/client"
)

// mostPutTries bounds how often owners put starts again because the owner changed meanwhile.
const mostPutTries = 8

// ownerFields are the flags that put and update share.
type ownerFields struct {
	ownerName
	Tier      string   `env:"TIER" help:"All of its keys share this tier's limits."`
	Parent    string   `env:"PARENT" placeholder:"NAME" help:"The owner above it, whose limits its keys must fit too."`
	Limits    []string `name:"limit" aliases:"limits" env:"LIMIT" sep:"none" placeholder:"NAME=N/WINDOW" help:"A limit that all of its keys share, such as monthly=50000/month. May be repeated. These replace all its own limits."`
	Unlimited bool     `env:"UNLIMITED" help:"Drop its own limits. Its tier's stay."`
	cycleFlags
	Metadata string   `env:"METADATA" placeholder:"JSON" help:"A JSON object that comes with its statements."`
	Enable   bool     `xor:"enabled" env:"ENABLE" help:"Let its keys work again."`
	Disable  bool     `xor:"enabled" env:"DISABLE" help:"Refuse all of its keys."`
	Clear    []string `env:"CLEAR" placeholder:"FIELD" help:"Fields to empty: tier, limits, cycle, metadata, parent."`
	condition
}

// change reports false if the flags ask for none. It has no cycle yet.
func (f *ownerFields) change() (change client.OwnerChange, given bool, err error) {
	change.Tier, change.Parent = unlessEmpty(f.Tier), unlessEmpty(f.Parent)
	if change.Limits, err = parseLimits(f.Limits); err != nil {
		return change, false, err
	}
	if change.Limits != nil && f.Unlimited {
		return change, false, errors.New("give --limit or --unlimited, not both")
	}
	if change.Metadata, err = parseMetadata(f.Metadata); err != nil {
		return change, false, err
	}
	if f.Enable || f.Disable {
		change.Enabled = &f.Enable
	}
	fields := []clearable{
		{"tier", "tier", f.Tier != ""},
		{"limits", "limits", change.Limits != nil},
		{"cycle", "cycle", f.setsCycle()},
		{"metadata", "metadata", change.Metadata != nil},
		{"parent", "parent", f.Parent != ""},
	}
	if change.Clear, err = parseClear(f.Clear, fields); f.Unlimited || slices.Contains(change.Clear, "limits") {
		change.Limits = []client.Limit{}
		change.Clear = slices.DeleteFunc(change.Clear, func(name string) bool { return name == "limits" })
	}
	return change, anyGiven(fields) || change.Limits != nil || change.Enabled != nil || len(change.Clear) > 0, err
}

// settings gives the defaults, and no ETag, for an owner that has none.
func (f *ownerFields) settings(ctx context.Context, api *client.Client) (owner *client.Owner, etag string, err error) {
	owner, err = api.Owner(client.KeepETag(ctx, &etag), f.Keyspace, f.Owner)
	if isProblem(err, client.ProblemNotFound) {
		return &client.Owner{}, "", nil
	}
	return owner, etag, err
}

// nextCycle starts from the cycle that the owner follows now, which may be its keyspace's.
func (f *ownerFields) nextCycle(ctx context.Context, api *client.Client, old *client.Owner) (*client.Cycle, error) {
	return f.cycle(func() (*client.Cycle, error) {
		if old.Cycle != nil {
			return old.Cycle, nil
		}
		return keyspaceCycle(ctx, api, f.Keyspace)
	})
}

func (f *ownerFields) report(ctx context.Context, api *client.Client, out *output, before, after *client.Owner) error {
	if len(f.Limits) > 0 {
		warnOfDropped(out, before.Limits, after.Limits)
	}
	warnOfHidden(ctx, api, out, f.Tier, after.Limits)
	return show(out, after, ownerTable)
}

type ownerPutCmd struct {
	connection
	ownerFields `envprefix:"KEYTOLL_OWNERS_PUT_"`
}

func (c *ownerPutCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		change, given, err := c.change()
		if err != nil {
			return err
		}
		if !given {
			return errors.New("give --limit or --unlimited, or --disable or --enable, or --tier, --parent, --timezone, --anchor, --metadata or --clear")
		}
		var lost error // of an earlier try that may have worked
		for try := 1; ; try++ {
			before, after, err := c.put(ctx, api, change)
			if err == nil {
				return c.report(ctx, api, out, before, after)
			}
			_, unknown := errors.AsType[*client.UnknownOutcomeError](err)
			if unknown {
				lost = err
			}
			if c.IfMatch == nil && try < mostPutTries && (unknown || isProblem(err, client.ProblemStale)) {
				continue
			}
			if lost != nil {
				return lost
			}
			return err
		}
	})
}

// put writes back the limits and the ban that no flag names, since the route
// replaces both. The ETag keeps that from undoing a top-up that came between.
func (c *ownerPutCmd) put(ctx context.Context, api *client.Client, change client.OwnerChange) (before, after *client.Owner, err error) {
	before, etag, err := c.settings(ctx, api)
	if err != nil {
		return nil, nil, err
	}
	owner := client.Owner{Limits: before.Limits, Enabled: before.Enabled, Tier: change.Tier, Parent: change.Parent, Metadata: change.Metadata, Clear: change.Clear}
	if change.Limits != nil {
		owner.Limits = change.Limits
	}
	if change.Enabled != nil {
		owner.Enabled = change.Enabled
	}
	if owner.Cycle, err = c.nextCycle(ctx, api, before); err != nil {
		return nil, nil, err
	}
	if c.IfMatch == nil && etag != "" {
		// A cluster at format 1 takes no If-Match, and has no top-ups either.
		if after, err = api.PutOwner(client.IfMatch(ctx, etag), c.Keyspace, c.Owner, owner); !isProblem(err, client.ProblemUpgradePending) {
			return before, after, err
		}
	}
	after, err = api.PutOwner(c.guard(ctx), c.Keyspace, c.Owner, owner)
	return before, after, err
}

type ownerUpdateCmd struct {
	connection
	ownerFields `envprefix:"KEYTOLL_OWNERS_UPDATE_"`
	limitEdits  `envprefix:"KEYTOLL_OWNERS_UPDATE_"`
}

func (c *ownerUpdateCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		change, given, err := c.change()
		if err != nil {
			return err
		}
		steps, err := limitSteps(&c.limitEdits, change.Limits != nil,
			func(ctx context.Context, l client.Limit) (*client.Owner, error) {
				return api.SetOwnerLimit(ctx, c.Keyspace, c.Owner, l)
			},
			func(ctx context.Context, name string) (*client.Owner, error) {
				return api.RemoveOwnerLimit(ctx, c.Keyspace, c.Owner, name)
			})
		if err != nil {
			return err
		}
		if !given && len(steps) == 0 {
			return errors.New("nothing to change: give a field's flag, --enable, --disable, or --clear to empty a field")
		}
		before, _, err := c.settings(ctx, api)
		if err != nil {
			return err
		}
		if change.Cycle, err = c.nextCycle(ctx, api, before); err != nil {
			return err
		}
		if given {
			steps = slices.Insert(steps, 0, step[client.Owner]{"the owner's fields", func(ctx context.Context) (*client.Owner, error) {
				return api.UpdateOwner(ctx, c.Keyspace, c.Owner, change)
			}})
		}
		after, err := runSteps(ctx, c.condition, steps)
		if err != nil {
			return err
		}
		return c.report(ctx, api, out, before, after)
	})
}
