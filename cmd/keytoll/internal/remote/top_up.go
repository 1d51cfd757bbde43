package remote

import (
	"context"
	"errors"
	"fmt"

	"github.com/keytoll/keytoll/api/client"
)

// topUp is what the top-ups of keys and owners share.
type topUp struct {
	Limit          string  `arg:"" help:"The name of a limit of its own, whose window is total."`
	Amount         int64   `required:"" env:"AMOUNT" placeholder:"N" help:"How much to add. To take some away, write --amount=-50."`
	IdempotencyKey *string `env:"IDEMPOTENCY_KEY" placeholder:"NAME" help:"Names this top-up, as a payment's id does. A repeat within 7 days adds nothing."`
	condition
}

func (t *topUp) options() []client.IssueOption {
	if t.IdempotencyKey == nil {
		return nil
	}
	return []client.IssueOption{client.WithIdempotencyKey(*t.IdempotencyKey, 0)}
}

func withTopUpHint(err error) error {
	if unknown, ok := errors.AsType[*client.UnknownOutcomeError](err); ok {
		return fmt.Errorf("%w; to finish it, run the same command within 7 days with --idempotency-key %s", err, unknown.IdempotencyKey)
	}
	return err
}

type keyTopUpCmd struct {
	connection
	ID    string `arg:"" help:"The key's id."`
	topUp `envprefix:"KEYTOLL_KEYS_TOP_UP_"`
}

func (c *keyTopUpCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		key, err := api.TopUpKey(c.guard(ctx), c.ID, c.Limit, c.Amount, c.options()...)
		if err != nil {
			return withTopUpHint(err)
		}
		return show(out, key, keyTable)
	})
}

type ownerTopUpCmd struct {
	connection
	ownerName `envprefix:"KEYTOLL_OWNERS_TOP_UP_"`
	topUp     `envprefix:"KEYTOLL_OWNERS_TOP_UP_"`
}

func (c *ownerTopUpCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		owner, err := api.TopUpOwner(c.guard(ctx), c.Keyspace, c.Owner, c.Limit, c.Amount, c.options()...)
		if err != nil {
			return withTopUpHint(err)
		}
		return show(out, owner, ownerTable)
	})
}
