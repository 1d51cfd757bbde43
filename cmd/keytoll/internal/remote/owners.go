package remote

import (
	"cmp"
	"context"
	"fmt"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/keyfile"
)

const defaultKeyspace = "default"

type ownersCmd struct {
	Put        ownerPutCmd        `cmd:"" help:"Set an owner's tier or shared limits, or disable or enable all of its keys. What no flag names stays as it is."`
	Update     ownerUpdateCmd     `cmd:"" help:"Change an owner that has keys or settings. Unlike put, it fails for any other name."`
	Get        ownerGetCmd        `cmd:"" help:"Show an owner's tier, settings and shared usage."`
	List       ownerListCmd       `cmd:"" help:"List the owners that have keys or settings, oldest first."`
	TopUp      ownerTopUpCmd      `cmd:"" help:"Add to an owner's credits."`
	Usage      ownerUsageCmd      `cmd:"" help:"Show the requests of all of an owner's keys per UTC day."`
	ResetUsage ownerResetUsageCmd `cmd:"" help:"Start the current windows of an owner's shared limits afresh."`
	Delete     ownerDeleteCmd     `cmd:"" help:"Drop an owner's settings. Its keys stay."`
	Erase      ownerEraseCmd      `cmd:"" help:"Purge an owner's keys, and remove its name, metadata and addresses for good. Its statements stay, under a random name."`
}

type ownerName struct {
	Owner    string `arg:"" help:"The owner, as its keys spell it."`
	Keyspace string `env:"KEYSPACE" default:"default" help:"The keyspace of its keys."`
}

type ownerListCmd struct {
	connection
	Keyspace string `env:"KEYTOLL_OWNERS_LIST_KEYSPACE" default:"default" help:"The keyspace of their keys."`
	Owner    string `env:"KEYTOLL_OWNERS_LIST_OWNER" help:"Only the owner of exactly this name."`
	Query    string `short:"q" env:"KEYTOLL_OWNERS_LIST_QUERY" help:"Only owners whose name has this in it."`
	Tier     string `env:"KEYTOLL_OWNERS_LIST_TIER" help:"Only owners on this tier, be it their own or the keyspace's default."`
	Parent   string `env:"KEYTOLL_OWNERS_LIST_PARENT" placeholder:"NAME" help:"Only the owners directly below this one."`
	Max      uint   `env:"KEYTOLL_OWNERS_LIST_MAX" placeholder:"N" help:"Stop after this many. Default: list all."`
}

func (c *ownerListCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		filter := client.OwnerFilter{Owner: c.Owner, Query: c.Query, Tier: c.Tier, Parent: c.Parent, Limit: pageSizeFor(c.Max)}
		var plan defaultPlan
		if !out.json {
			var err error
			if plan, err = readDefaultPlan(ctx, api, c.Keyspace); err != nil {
				return err
			}
		}
		header := []string{"OWNER", "TIER", "ENABLED", "KEYS", "USAGE", "CYCLE"}
		return showGrid(out, first(c.Max, api.AllOwners(ctx, c.Keyspace, filter)), header, func(o client.Owner) gridRow {
			return gridRow{
				[]string{o.Owner, plan.tierText(&o), yesNo(o.Enabled == nil || *o.Enabled), optional(o.Keys), usageText(o.Usage), cycleText(o.Cycle)},
				[]extra{extraText("PARENT", optional(o.Parent))},
			}
		})
	})
}

func ownerTable(out *output, o *client.Owner) { ownerTableOn(out, o, defaultPlan{}) }

func ownerTableOn(out *output, o *client.Owner, plan defaultPlan) {
	out.row("owner", o.Owner)
	out.row("keyspace", o.Keyspace)
	out.row("enabled", yesNo(o.Enabled == nil || *o.Enabled))
	out.row("limits", keyfile.FormatLimits(o.Limits))
	out.rowIfSet("parent", optional(o.Parent))
	out.rowIfSet("tier", plan.tierText(o))
	out.rowIfSet("cycle", cycleText(o.Cycle))
	out.rowIfSet("metadata", metadataText(o.Metadata))
	usageTable(out, o.Usage)
}

type ownerDeleteCmd struct {
	connection
	ownerName `envprefix:"KEYTOLL_OWNERS_DELETE_"`
	condition `envprefix:"KEYTOLL_OWNERS_DELETE_"`
}

func (c *ownerDeleteCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		if err := api.DeleteOwner(c.guard(ctx), c.Keyspace, c.Owner); err != nil {
			return err
		}
		return out.done("Dropped the settings of owner " + c.Owner + ".")
	})
}

type ownerEraseCmd struct {
	connection
	ownerName `envprefix:"KEYTOLL_OWNERS_ERASE_"`
}

func (c *ownerEraseCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		erased, err := api.EraseOwner(ctx, c.Keyspace, c.Owner)
		if err != nil {
			return err
		}
		return show(out, erased, func(out *output, e *client.Erased) {
			out.row(fmt.Sprintf("Erased the owner and its %s. Its statements are now those of %s.", count(e.Keys, "key"), e.ErasedAs))
		})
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
