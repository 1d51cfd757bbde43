package remote

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

// keyFields are the flags that create and update share.
type keyFields struct {
	Name       string   `env:"NAME" help:"A name for people."`
	Owner      string   `env:"OWNER" help:"The user, organization or account that it belongs to."`
	Tier       string   `env:"TIER" help:"The tier whose limits apply."`
	Limits     []string `name:"limit" aliases:"limits" env:"LIMIT" sep:"none" placeholder:"NAME=N/WINDOW" help:"A limit of its own, such as daily=1000/day or burst=10/1s. May be repeated."`
	Scopes     []string `name:"scope" aliases:"scopes" env:"SCOPE" help:"What it may do."`
	AllowedIPs []string `name:"allowed-ip" aliases:"allowed-ips" env:"ALLOWED_IP" placeholder:"CIDR" help:"The addresses or ranges that may use it."`
	Metadata   string   `env:"METADATA" placeholder:"JSON" help:"A JSON object that comes back with each decision."`
	Expires    string   `aliases:"expires-at" env:"EXPIRES" placeholder:"WHEN" help:"A time, a UTC date, or a span from now such as 30d."`
}

func (f *keyFields) parse() (key client.NewKey, err error) {
	key = client.NewKey{Name: f.Name, Owner: f.Owner, Tier: f.Tier}
	if len(f.Scopes) > 0 {
		key.Scopes = f.Scopes
	}
	if len(f.AllowedIPs) > 0 {
		key.AllowedIPs = f.AllowedIPs
	}
	if key.Metadata, err = parseMetadata(f.Metadata); err != nil {
		return key, err
	}
	if key.Limits, err = parseLimits(f.Limits); err != nil {
		return key, err
	}
	key.ExpiresAt, err = parseMoment("--expires", f.Expires, ahead)
	return key, err
}

// repeatFlags let a create or a rotation whose outcome was unknown be finished.
type repeatFlags struct {
	IdempotencyKey string `env:"IDEMPOTENCY_KEY" placeholder:"NAME" help:"Names this call. A repeat within 24 hours gives the same key, with a fresh secret."`
	Attempts       int    `env:"ATTEMPTS" placeholder:"N" help:"How many attempts that call has already made."`
}

func (f *repeatFlags) options() []client.IssueOption {
	if f.IdempotencyKey == "" {
		return nil
	}
	return []client.IssueOption{client.WithIdempotencyKey(f.IdempotencyKey, f.Attempts)}
}

func withRepeatHint(err error, moreFlags string) error {
	unknown, ok := errors.AsType[*client.UnknownOutcomeError](err)
	if !ok {
		return err
	}
	return fmt.Errorf("%w; to finish it, run the same command within 24 hours with --idempotency-key %s --attempts %d%s",
		err, unknown.IdempotencyKey, unknown.Attempts, moreFlags)
}

// issueFlags say how a new secret is shown.
type issueFlags struct {
	SecretOnly bool `env:"SECRET_ONLY" help:"Print only the secret, even with --json, as in KEY=$(keytoll keys create --secret-only)."`
}

func (f *issueFlags) showIssued(out *output, key *client.IssuedKey) error {
	if f.SecretOnly {
		out.row(key.Secret)
	} else if err := show(out, key, func(out *output, k *client.IssuedKey) {
		out.row("key", k.Secret)
		keyTable(out, &k.Key)
	}); err != nil {
		return err
	}
	if err := out.flush(); err != nil {
		return fmt.Errorf("the new secret of key %s was not shown, so rotate or revoke that key: %w", key.ID, err)
	}
	if !out.json && !f.SecretOnly {
		out.note("Copy the key now: it is not stored, and cannot be shown again.")
	}
	return nil
}

type keyCreateCmd struct {
	connection
	Keyspace    string `env:"KEYTOLL_KEYS_CREATE_KEYSPACE" help:"Default: default."`
	keyFields   `envprefix:"KEYTOLL_KEYS_CREATE_"`
	repeatFlags `envprefix:"KEYTOLL_KEYS_CREATE_"`
	issueFlags  `envprefix:"KEYTOLL_KEYS_CREATE_"`
}

func (c *keyCreateCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		key, err := c.parse()
		if err != nil {
			return err
		}
		key.Keyspace = c.Keyspace
		issued, err := api.CreateKey(ctx, key, c.options()...)
		if err != nil && key.ExpiresAt != nil {
			// A span such as 30d would end at another time in the repeat.
			return withRepeatHint(err, " --expires "+key.ExpiresAt.String())
		}
		if err != nil {
			return withRepeatHint(err, "")
		}
		if err := c.showIssued(out, issued); err != nil {
			return err
		}
		warnOfHidden(ctx, api, out, c.Tier, issued.Limits)
		return nil
	})
}

type keyRotateCmd struct {
	connection
	ID          string `arg:"" help:"The key's id."`
	Grace       string `env:"KEYTOLL_KEYS_ROTATE_GRACE" placeholder:"SPAN" help:"How long the old secret goes on working, such as 24h or 7d. Default: not at all."`
	repeatFlags `envprefix:"KEYTOLL_KEYS_ROTATE_"`
	issueFlags  `envprefix:"KEYTOLL_KEYS_ROTATE_"`
	condition   `envprefix:"KEYTOLL_KEYS_ROTATE_"`
}

func (c *keyRotateCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		var rotation client.Rotation
		if c.Grace != "" {
			grace, err := parseSpan(c.Grace)
			if err != nil {
				return fmt.Errorf("--grace %.60q: %w", c.Grace, err)
			}
			rotation.Grace = grace.String()
		}
		issued, err := api.RotateKey(c.guard(ctx), c.ID, rotation, c.options()...)
		if err != nil {
			return withRepeatHint(err, "")
		}
		if issued.ExpiresAt != nil && (issued.Status == "expired" || issued.ExpiresAt.Before(time.Now())) {
			out.note("Warning: the key expired at %s, so the new secret is expired too. Extend it with keys update --expires, or --clear expires.", issued.ExpiresAt)
		}
		return c.showIssued(out, issued)
	})
}
