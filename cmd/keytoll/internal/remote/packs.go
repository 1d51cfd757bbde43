package remote

import (
	"context"
	"fmt"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

// spanSlack allows for the request's journey, and for a clock that differs from the cluster's.
const spanSlack = time.Minute

type packsCmd struct {
	Put  packPutCmd  `cmd:"" help:"Give an owner a pack. A repeat adds nothing."`
	List packListCmd `cmd:"" help:"List an owner's packs, oldest first."`
	Get  packGetCmd  `cmd:"" help:"Show a pack, and what is left of it."`
	Void packVoidCmd `cmd:"" help:"Take away what is left of a pack. What it has paid stays paid."`
}

type packName struct {
	ownerName
	ID string `arg:"" help:"The pack's id, which you choose, such as a payment's."`
}

type packPutCmd struct {
	connection
	packName `envprefix:"KEYTOLL_PACKS_PUT_"`
	Limit    string `required:"" env:"KEYTOLL_PACKS_PUT_LIMIT" placeholder:"NAME" help:"The name of a quota of the owner or its tier."`
	Amount   int64  `required:"" env:"KEYTOLL_PACKS_PUT_AMOUNT" placeholder:"N" help:"How much it holds, in the quota's unit."`
	Expires  string `aliases:"expires-at" env:"KEYTOLL_PACKS_PUT_EXPIRES" placeholder:"WHEN" help:"A time, a UTC date, or a span from now such as 30d. Default: never."`
}

func (c *packPutCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		expires, err := parseMoment("--expires", c.Expires, ahead)
		if err != nil {
			return err
		}
		pack, err := api.PutPack(ctx, c.Keyspace, c.Owner, c.ID, client.NewPack{Limit: c.Limit, Amount: c.Amount, ExpiresAt: expires})
		if isProblem(err, client.ProblemConflict) {
			if earlier, readErr := api.Pack(ctx, c.Keyspace, c.Owner, c.ID); readErr == nil && c.repeatsSpanOf(earlier) {
				pack, err = earlier, nil
			}
		}
		if err != nil {
			return err
		}
		return show(out, pack, packTable)
	})
}

// repeatsSpanOf knows the same command run again: a span such as 30d then ends later, which to the cluster is another pack.
func (c *packPutCmd) repeatsSpanOf(p *client.Pack) bool {
	span, err := parseSpan(c.Expires)
	return err == nil && p.Limit == c.Limit && p.Amount == c.Amount && p.ExpiresAt != nil &&
		(p.ExpiresAt.Sub(p.CreatedAt.Time)-span).Abs() < spanSlack
}

func packTable(out *output, p *client.Pack) {
	out.row("id", p.ID)
	out.row("status", p.Status)
	out.row("limit", p.Limit)
	out.row("amount", inUnit(p.Amount, p.Unit))
	out.row("used", number(p.Used))
	if p.Lost > 0 {
		out.row("lost", number(p.Lost))
	}
	out.row("remaining", number(p.Remaining))
	out.row("created", p.CreatedAt.String())
	out.rowIfSet("expires", optional(p.ExpiresAt))
}

type packListCmd struct {
	connection
	ownerName `envprefix:"KEYTOLL_PACKS_LIST_"`
}

func (c *packListCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		header := []string{"ID", "STATUS", "LIMIT", "AMOUNT", "USED", "REMAINING", "EXPIRES"}
		return showGrid(out, each(api.Packs(ctx, c.Keyspace, c.Owner)), header, func(p client.Pack) gridRow {
			return gridRow{
				[]string{p.ID, p.Status, p.Limit, inUnit(p.Amount, p.Unit), number(p.Used), number(p.Remaining), optional(p.ExpiresAt)},
				[]extra{extraCount("LOST", p.Lost)},
			}
		})
	})
}

type packGetCmd struct {
	connection
	packName `envprefix:"KEYTOLL_PACKS_GET_"`
}

func (c *packGetCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		pack, err := api.Pack(ctx, c.Keyspace, c.Owner, c.ID)
		if err != nil {
			return err
		}
		return show(out, pack, packTable)
	})
}

type packVoidCmd struct {
	connection
	packName `envprefix:"KEYTOLL_PACKS_VOID_"`
}

func (c *packVoidCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		if err := api.VoidPack(ctx, c.Keyspace, c.Owner, c.ID); err != nil {
			return err
		}
		return out.done(fmt.Sprintf("Voided what was left of pack %s of owner %s.", c.ID, c.Owner))
	})
}
