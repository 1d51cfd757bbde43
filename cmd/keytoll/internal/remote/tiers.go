package remote

import (
	"context"
	"errors"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/keyfile"
)

type tiersCmd struct {
	Put    tierPutCmd    `cmd:"" help:"Create or replace a tier. It reaches existing keys at once."`
	Get    tierGetCmd    `cmd:"" help:"Show a tier."`
	List   tierListCmd   `cmd:"" help:"List the tiers."`
	Delete tierDeleteCmd `cmd:"" help:"Delete a tier that is not in use."`
}

var tierHeader = []string{"NAME", "LIMITS"}

func tierCells(t client.Tier) []string { return []string{t.Name, keyfile.FormatLimits(t.Limits)} }

func tierTable(out *output, t *client.Tier) {
	out.row(tierHeader...)
	out.row(tierCells(*t)...)
}

type tierPutCmd struct {
	connection
	Name      string   `arg:"" help:"The tier's name."`
	Limits    []string `name:"limit" aliases:"limits" env:"KEYTOLL_TIERS_PUT_LIMIT" sep:"none" placeholder:"NAME=N/WINDOW" help:"A limit, such as daily=1000/day or burst=10/1s. May be repeated."`
	Unlimited bool     `env:"KEYTOLL_TIERS_PUT_UNLIMITED" help:"Give the tier no limit at all."`
	condition `envprefix:"KEYTOLL_TIERS_PUT_"`
}

func (c *tierPutCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		limits, err := parseLimits(c.Limits)
		if err != nil {
			return err
		}
		// A forgotten flag must not lift the limits of every key in the tier.
		if c.Unlimited != (len(limits) == 0) {
			return errors.New("give either --limit, such as daily=1000/day, or --unlimited")
		}
		tier, err := api.PutTier(c.guard(ctx), c.Name, client.Tier{Limits: limits})
		if err != nil {
			return err
		}
		return show(out, tier, tierTable)
	})
}

type tierGetCmd struct {
	connection
	Name     string `arg:"" help:"The tier's name."`
	etagFlag `envprefix:"KEYTOLL_TIERS_GET_"`
}

func (c *tierGetCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		read := func(ctx context.Context) (*client.Tier, error) { return api.Tier(ctx, c.Name) }
		return showRecord(ctx, out, c.etagFlag, read, tierTable)
	})
}

type tierListCmd struct{ connection }

func (c *tierListCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		return showList(out, each(api.Tiers(ctx)), tierHeader, tierCells)
	})
}

type tierDeleteCmd struct {
	connection
	Name      string `arg:"" help:"The tier's name."`
	condition `envprefix:"KEYTOLL_TIERS_DELETE_"`
}

func (c *tierDeleteCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		if err := api.DeleteTier(c.guard(ctx), c.Name); err != nil {
			return err
		}
		return out.done("Deleted tier " + c.Name + ".")
	})
}
