package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/keyfile"
)

const defaultKeyspace = "default"

type ownersCmd struct {
	Put    ownerPutCmd    `cmd:"" help:"Set an owner's shared limits, or disable or enable all of its keys. What no flag names stays as it is."`
	Get    ownerGetCmd    `cmd:"" help:"Show an owner's settings and shared usage."`
	Delete ownerDeleteCmd `cmd:"" help:"Drop an owner's settings. Its keys stay."`
}

type ownerName struct {
	Owner    string `arg:"" help:"The owner, as its keys spell it."`
	Keyspace string `env:"KEYSPACE" default:"default" help:"The keyspace of its keys."`
}

type ownerPutCmd struct {
	connection
	ownerName `envprefix:"KEYTOLL_OWNERS_PUT_"`
	Limits    []string `name:"limit" aliases:"limits" env:"KEYTOLL_OWNERS_PUT_LIMIT" sep:"none" placeholder:"NAME=N/WINDOW" help:"A limit that all of its keys share, such as monthly=50000/month. May be repeated."`
	Unlimited bool     `env:"KEYTOLL_OWNERS_PUT_UNLIMITED" help:"Drop its shared limits."`
	Enable    bool     `xor:"enabled" env:"KEYTOLL_OWNERS_PUT_ENABLE" help:"Let its keys work again."`
	Disable   bool     `xor:"enabled" env:"KEYTOLL_OWNERS_PUT_DISABLE" help:"Refuse all of its keys."`
}

func (c *ownerPutCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		limits, err := parseLimits(c.Limits)
		if err != nil {
			return err
		}
		setsLimits, setsEnabled := limits != nil || c.Unlimited, c.Enable || c.Disable
		if limits != nil && c.Unlimited || !setsLimits && !setsEnabled {
			return errors.New("give --limit or --unlimited, or --disable or --enable")
		}
		// The route replaces both, but a new limit must not lift a ban, nor a ban the limits.
		owner, err := api.Owner(ctx, c.Keyspace, c.Owner)
		if isProblem(err, client.ProblemNotFound) {
			owner, err = &client.Owner{}, nil
		}
		if err != nil {
			return err
		}
		if setsLimits {
			owner.Limits = limits
		}
		if setsEnabled {
			owner.Enabled = &c.Enable
		}
		if owner, err = api.PutOwner(ctx, c.Keyspace, c.Owner, *owner); err != nil {
			return err
		}
		return show(out, owner, ownerTable)
	})
}

func ownerTable(out *output, o *client.Owner) {
	out.row("owner", o.Owner)
	out.row("keyspace", o.Keyspace)
	out.row("enabled", yesNo(o.Enabled == nil || *o.Enabled))
	out.row("limits", keyfile.FormatLimits(o.Limits))
	usageTable(out, o.Usage)
}

type ownerGetCmd struct {
	connection
	ownerName `envprefix:"KEYTOLL_OWNERS_GET_"`
}

func (c *ownerGetCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		owner, err := api.Owner(ctx, c.Keyspace, c.Owner)
		if err != nil {
			return err
		}
		return show(out, owner, ownerTable)
	})
}

type ownerDeleteCmd struct {
	connection
	ownerName `envprefix:"KEYTOLL_OWNERS_DELETE_"`
}

func (c *ownerDeleteCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		if err := api.DeleteOwner(ctx, c.Keyspace, c.Owner); err != nil {
			return err
		}
		return out.done("Dropped the settings of owner " + c.Owner + ".")
	})
}

func revokeOwner(ctx context.Context, api *client.Client, out *output, keyspace, owner string) error {
	keyspace = cmp.Or(keyspace, defaultKeyspace)
	revoked, err := api.RevokeOwner(ctx, keyspace, owner)
	if err != nil {
		return err
	}
	return show(out, revoked, func(out *output, r *client.Revoked) {
		out.row(fmt.Sprintf("Revoked %s of owner %s in keyspace %s.", count(r.Revoked, "key"), owner, keyspace))
	})
}
