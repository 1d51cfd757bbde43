package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/keyfile"
)

type keysCmd struct {
	Create     keyCreateCmd     `cmd:"" help:"Create a key, and show its secret this once."`
	List       keyListCmd       `cmd:"" help:"List keys, oldest first."`
	Get        keyGetCmd        `cmd:"" help:"Show a key and its current usage."`
	Update     keyUpdateCmd     `cmd:"" help:"Change, disable or enable a key."`
	Rotate     keyRotateCmd     `cmd:"" help:"Give a key a new secret."`
	Revoke     keyRevokeCmd     `cmd:"" help:"Revoke for good: one key, or all of an owner's."`
	Purge      keyPurgeCmd      `cmd:"" help:"Erase a key that is revoked or expired."`
	TopUp      keyTopUpCmd      `cmd:"" help:"Add to a key's credits."`
	Charge     keyChargeCmd     `cmd:"" help:"Count work that is done. No limit refuses it."`
	ResetUsage keyResetUsageCmd `cmd:"" help:"Start a key's current windows afresh."`
	Usage      keyUsageCmd      `cmd:"" help:"Show a key's requests, their cost and its refusals per UTC day."`
	Import     keyImportCmd     `cmd:"" help:"Bring in existing keys from CSV or JSON Lines, without reissuing them."`
	Export     keyExportCmd     `cmd:"" help:"Write the keys and their hashes to a file that import reads."`
}

type keyListCmd struct {
	connection
	Keyspace string `env:"KEYTOLL_KEYS_LIST_KEYSPACE" help:"Only this keyspace's keys."`
	Owner    string `env:"KEYTOLL_KEYS_LIST_OWNER" help:"Only this owner's keys."`
	Status   string `env:"KEYTOLL_KEYS_LIST_STATUS" help:"Only keys that are active, disabled, expired or revoked."`
	Query    string `short:"q" env:"KEYTOLL_KEYS_LIST_QUERY" help:"Only keys whose name or prefix matches."`
	Max      uint   `env:"KEYTOLL_KEYS_LIST_MAX" placeholder:"N" help:"Stop after this many. Default: list all."`
}

func (c *keyListCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		filter := client.KeyFilter{Keyspace: c.Keyspace, Owner: c.Owner, Status: c.Status, Query: c.Query, Limit: pageSizeFor(c.Max)}
		header := []string{"ID", "PREFIX", "KEYSPACE", "NAME", "OWNER", "TIER", "STATUS", "USAGE", "LAST USED"}
		return showList(out, first(c.Max, api.AllKeys(ctx, filter)), header, func(k client.Key) []string {
			return []string{k.ID, k.Prefix, k.Keyspace, optional(k.Name), optional(k.Owner), optional(k.Tier), k.Status, keyUsageText(&k), optional(k.LastUsedAt)}
		})
	})
}

type keyGetCmd struct {
	connection
	ID       string `arg:"" help:"The key's id."`
	etagFlag `envprefix:"KEYTOLL_KEYS_GET_"`
}

func (c *keyGetCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		read := func(ctx context.Context) (*client.Key, error) { return api.Key(ctx, c.ID) }
		return showRecord(ctx, out, c.etagFlag, read, keyTable)
	})
}

func keyTable(out *output, k *client.Key) {
	out.row("id", k.ID)
	out.row("prefix", k.Prefix)
	out.row("keyspace", k.Keyspace)
	out.row("status", k.Status)
	for _, field := range [][2]string{
		{"binding limit", bindingText(k)},
		{"name", optional(k.Name)},
		{"owner", optional(k.Owner)},
		{"tier", optional(k.Tier)},
		{"own limits", keyfile.FormatLimits(k.Limits)},
		{"scopes", words(k.Scopes)},
		{"allowed IPs", words(k.AllowedIPs)},
		{"metadata", metadataText(k.Metadata)},
		{"created", k.CreatedAt.String()},
		{"created by", k.CreatedBy},
		{"expires", optional(k.ExpiresAt)},
		{"old secret until", optional(k.GraceEndsAt)},
		{"revoked", optional(k.RevokedAt)},
		{"last used", optional(k.LastUsedAt)},
		{"last refusal", refusalText(k.LastRefusal)},
	} {
		out.rowIfSet(field[0], field[1])
	}
	usageTable(out, k.Usage)
	usageTableUnder(out, "OWNER'S LIMIT", optional(k.Owner), k.OwnerUsage)
}

// keyUsageText adds the owner's limit if that is the one that binds.
func keyUsageText(k *client.Key) string {
	limit, shared := k.Binding()
	if !shared {
		return usageText(k.Usage)
	}
	whose := "owner"
	if isAbove(limit, optional(k.Owner)) {
		whose = limit.Owner
	}
	limit.Name = whose + "'s " + limit.Name
	return usageText(append(slices.Clip(k.Usage), *limit))
}

func bindingText(k *client.Key) string {
	limit, shared := k.Binding()
	if limit == nil || k.RevokedAt != nil {
		return ""
	}
	name := limit.Name
	if isAbove(limit, optional(k.Owner)) {
		name += " (" + limit.Owner + "'s)"
	} else if shared {
		name += " (the owner's)"
	}
	switch {
	case limit.TooLittleFor > 0:
		return fmt.Sprintf("%s: %d of %s left, too little for a request of %d", name, limit.Remaining, inUnit(limit.Limit, limit.Unit), limit.TooLittleFor)
	case limit.Remaining > 0:
		return fmt.Sprintf("%s: %d of %s left", name, limit.Remaining, inUnit(limit.Limit, limit.Unit))
	case limit.Held > 0:
		return name + ": the rest is set aside by open holds"
	case limit.ResetAt != nil:
		return fmt.Sprintf("%s: used up until %s", name, limit.ResetAt)
	}
	return name + ": used up"
}

func metadataText(metadata json.RawMessage) string {
	if text := string(metadata); text != "{}" && text != "null" {
		return text
	}
	return ""
}

type keyRevokeCmd struct {
	connection
	ID        string `arg:"" optional:"" help:"The key's id."`
	Secret    string `env:"KEYTOLL_KEYS_REVOKE_SECRET" placeholder:"KEY" help:"Revoke the key with this secret, or - to read it from standard input."`
	Owner     string `env:"KEYTOLL_KEYS_REVOKE_OWNER" help:"Revoke all of this owner's keys in one keyspace."`
	Keyspace  string `env:"KEYTOLL_KEYS_REVOKE_KEYSPACE" help:"The keyspace, with --owner. Default: default."`
	condition `envprefix:"KEYTOLL_KEYS_REVOKE_"`
}

func (c *keyRevokeCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		switch {
		case c.IfMatch != nil && c.ID == "":
			return errors.New("--if-match needs a key's id")
		case c.ID != "" && c.Secret+c.Owner+c.Keyspace == "":
			if err := api.RevokeKey(c.guard(ctx), c.ID); err != nil {
				return err
			}
			return out.done("Revoked key " + c.ID + ".")
		case c.Secret != "" && c.ID+c.Owner+c.Keyspace == "":
			secret, err := presentedKey(c.Secret, s)
			if err != nil {
				return err
			}
			return revokeLeaked(ctx, api, out, secret)
		case c.Owner != "" && c.ID+c.Secret == "":
			return revokeOwner(ctx, api, out, c.Keyspace, c.Owner)
		}
		return errors.New("name what to revoke in one way: a key's id, --secret, or --owner with an optional --keyspace")
	})
}

// revokeLeaked says whose the key was, since that is who must be told.
func revokeLeaked(ctx context.Context, api *client.Client, out *output, secret string) error {
	key, err := api.RevokeLeaked(ctx, secret)
	which := "the key with that secret"
	if key.ID != "" {
		whose := "with no owner"
		if key.Owner != nil {
			whose = "of owner " + *key.Owner
		}
		which = fmt.Sprintf("key %s %s in keyspace %s", key.ID, whose, key.Keyspace)
	}
	if err != nil && key.ID != "" {
		return fmt.Errorf("%s: %w", printable(which), err)
	}
	if err != nil {
		return err
	}
	type outcome struct {
		OK bool `json:"ok"`
		client.RevokedKey
	}
	return show(out, outcome{true, key}, func(out *output, _ outcome) { out.row("Revoked " + which + ".") })
}

type keyPurgeCmd struct {
	connection
	ID        string `arg:"" help:"The key's id."`
	condition `envprefix:"KEYTOLL_KEYS_PURGE_"`
}

func (c *keyPurgeCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		if err := api.PurgeKey(c.guard(ctx), c.ID); err != nil {
			return err
		}
		return out.done("Purged key " + c.ID + ".")
	})
}
