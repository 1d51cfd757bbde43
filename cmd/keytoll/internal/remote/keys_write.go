package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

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
	if metadata := strings.TrimSpace(f.Metadata); metadata != "" {
		if key.Metadata = json.RawMessage(metadata); metadata[0] != '{' || !json.Valid(key.Metadata) {
			return key, errors.New(`--metadata must be a JSON object, such as '{"plan":"pro"}'`)
		}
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

func showIssued(out *output, key *client.IssuedKey) error {
	if err := show(out, key, func(out *output, k *client.IssuedKey) {
		out.row("key", k.Secret)
		keyTable(out, &k.Key)
	}); err != nil {
		return err
	}
	if err := out.flush(); err != nil {
		return fmt.Errorf("the new secret of key %s was not shown, so rotate or revoke that key: %w", key.ID, err)
	}
	if !out.json {
		out.note("Copy the key now: it is not stored, and cannot be shown again.")
	}
	return nil
}

type keyCreateCmd struct {
	connection
	Keyspace    string `env:"KEYTOLL_KEYS_CREATE_KEYSPACE" help:"Default: default."`
	keyFields   `envprefix:"KEYTOLL_KEYS_CREATE_"`
	repeatFlags `envprefix:"KEYTOLL_KEYS_CREATE_"`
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
		return showIssued(out, issued)
	})
}

type keyRotateCmd struct {
	connection
	ID          string `arg:"" help:"The key's id."`
	Grace       string `env:"KEYTOLL_KEYS_ROTATE_GRACE" placeholder:"SPAN" help:"How long the old secret goes on working, such as 24h or 7d. Default: not at all."`
	repeatFlags `envprefix:"KEYTOLL_KEYS_ROTATE_"`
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
		issued, err := api.RotateKey(ctx, c.ID, rotation, c.options()...)
		if err != nil {
			return withRepeatHint(err, "")
		}
		return showIssued(out, issued)
	})
}

type keyUpdateCmd struct {
	connection
	ID        string `arg:"" help:"The key's id."`
	keyFields `envprefix:"KEYTOLL_KEYS_UPDATE_"`
	Enable    bool     `xor:"enabled" env:"KEYTOLL_KEYS_UPDATE_ENABLE" help:"Let a disabled key work again."`
	Disable   bool     `xor:"enabled" env:"KEYTOLL_KEYS_UPDATE_DISABLE" help:"Refuse the key until it is enabled."`
	Clear     []string `env:"KEYTOLL_KEYS_UPDATE_CLEAR" placeholder:"FIELD" help:"Fields to empty: name, owner, tier, limits, scopes, allowed-ips, metadata, expires."`
}

func (c *keyUpdateCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		change, err := c.change()
		if err != nil {
			return err
		}
		key, err := api.UpdateKey(ctx, c.ID, change)
		if err != nil {
			return err
		}
		return show(out, key, keyTable)
	})
}

func (c *keyUpdateCmd) change() (client.KeyChange, error) {
	k, err := c.parse()
	if err != nil {
		return client.KeyChange{}, err
	}
	change := client.KeyChange{
		Name: unlessEmpty(k.Name), Owner: unlessEmpty(k.Owner), Tier: unlessEmpty(k.Tier), Limits: k.Limits,
		Scopes: k.Scopes, AllowedIPs: k.AllowedIPs, Metadata: k.Metadata, ExpiresAt: k.ExpiresAt,
	}
	if c.Enable || c.Disable {
		change.Enabled = &c.Enable
	}
	type field struct {
		flag, json string
		given      bool
	}
	fields := []field{
		{"name", "name", k.Name != ""},
		{"owner", "owner", k.Owner != ""},
		{"tier", "tier", k.Tier != ""},
		{"limits", "limits", k.Limits != nil},
		{"scopes", "scopes", k.Scopes != nil},
		{"allowed-ips", "allowedIps", k.AllowedIPs != nil},
		{"metadata", "metadata", k.Metadata != nil},
		{"expires", "expiresAt", k.ExpiresAt != nil},
	}
	for _, name := range c.Clear {
		i := slices.IndexFunc(fields, func(f field) bool { return name == f.flag || name+"s" == f.flag || name == f.json })
		if i < 0 {
			return change, fmt.Errorf("--clear %.60q: choose from name, owner, tier, limits, scopes, allowed-ips, metadata and expires", name)
		}
		if fields[i].given {
			return change, fmt.Errorf("%s is both set and cleared: choose one", fields[i].flag)
		}
		change.Clear = append(change.Clear, fields[i].json)
	}
	if change.Enabled == nil && change.Clear == nil && !slices.ContainsFunc(fields, func(f field) bool { return f.given }) {
		return change, errors.New("nothing to change: give a field's flag, --enable, --disable, or --clear to empty a field")
	}
	return change, nil
}

func unlessEmpty(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}
