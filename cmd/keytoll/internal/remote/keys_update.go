package remote

import (
	"context"
	"errors"
	"slices"

	"github.com/keytoll/keytoll/api/client"
)

type keyUpdateCmd struct {
	connection
	ID         string `arg:"" help:"The key's id."`
	keyFields  `envprefix:"KEYTOLL_KEYS_UPDATE_"`
	Enable     bool     `xor:"enabled" env:"KEYTOLL_KEYS_UPDATE_ENABLE" help:"Let a disabled key work again."`
	Disable    bool     `xor:"enabled" env:"KEYTOLL_KEYS_UPDATE_DISABLE" help:"Refuse the key until it is enabled."`
	Clear      []string `env:"KEYTOLL_KEYS_UPDATE_CLEAR" placeholder:"FIELD" help:"Fields to empty: name, owner, tier, limits, scopes, allowed-ips, metadata, expires."`
	limitEdits `envprefix:"KEYTOLL_KEYS_UPDATE_"`
	condition  `envprefix:"KEYTOLL_KEYS_UPDATE_"`
}

func (c *keyUpdateCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		change, given, err := c.change()
		if err != nil {
			return err
		}
		steps, err := limitSteps(&c.limitEdits, change.Limits != nil || slices.Contains(change.Clear, "limits"),
			func(ctx context.Context, l client.Limit) (*client.Key, error) { return api.SetKeyLimit(ctx, c.ID, l) },
			func(ctx context.Context, name string) (*client.Key, error) {
				return api.RemoveKeyLimit(ctx, c.ID, name)
			})
		if err != nil {
			return err
		}
		if given {
			steps = slices.Insert(steps, 0, step[client.Key]{"the key's fields", func(ctx context.Context) (*client.Key, error) {
				return api.UpdateKey(ctx, c.ID, change)
			}})
		}
		if len(steps) == 0 {
			return errors.New("nothing to change: give a field's flag, --enable, --disable, or --clear to empty a field")
		}
		before := new(client.Key)
		if change.Limits != nil {
			if before, err = api.Key(ctx, c.ID); err != nil {
				return err
			}
		}
		key, err := runSteps(ctx, c.condition, steps)
		if err != nil {
			return err
		}
		warnOfDropped(out, before.Limits, key.Limits)
		warnOfHidden(ctx, api, out, c.Tier, key.Limits)
		return show(out, key, keyTable)
	})
}

// change reports false if the flags name none of the key's fields.
func (c *keyUpdateCmd) change() (change client.KeyChange, given bool, err error) {
	k, err := c.parse()
	if err != nil {
		return change, false, err
	}
	change = client.KeyChange{
		Name: unlessEmpty(k.Name), Owner: unlessEmpty(k.Owner), Tier: unlessEmpty(k.Tier), Limits: k.Limits,
		Scopes: k.Scopes, AllowedIPs: k.AllowedIPs, Metadata: k.Metadata, ExpiresAt: k.ExpiresAt,
	}
	if c.Enable || c.Disable {
		change.Enabled = &c.Enable
	}
	fields := []clearable{
		{"name", "name", k.Name != ""},
		{"owner", "owner", k.Owner != ""},
		{"tier", "tier", k.Tier != ""},
		{"limits", "limits", k.Limits != nil},
		{"scopes", "scopes", k.Scopes != nil},
		{"allowed-ips", "allowedIps", k.AllowedIPs != nil},
		{"metadata", "metadata", k.Metadata != nil},
		{"expires", "expiresAt", k.ExpiresAt != nil},
	}
	change.Clear, err = parseClear(c.Clear, fields)
	return change, change.Enabled != nil || change.Clear != nil || anyGiven(fields), err
}
