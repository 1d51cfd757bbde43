package remote

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

type keyspacesCmd struct {
	Put    keyspacePutCmd    `cmd:"" help:"Create or replace a keyspace. A flag that is left out takes its default, but the owners' tier, the cycle and --purge-after stay until they are cleared."`
	Get    keyspaceGetCmd    `cmd:"" help:"Show a keyspace."`
	List   keyspaceListCmd   `cmd:"" help:"List the keyspaces."`
	Delete keyspaceDeleteCmd `cmd:"" help:"Delete a keyspace that is not built in."`
}

type keyspacePutCmd struct {
	connection
	Name            string   `arg:"" help:"The keyspace's name."`
	Prefix          *string  `env:"KEYTOLL_KEYSPACES_PUT_PREFIX" help:"Starts every generated secret."`
	Length          *int     `env:"KEYTOLL_KEYSPACES_PUT_LENGTH" placeholder:"N" help:"Characters after the prefix, 28 to 128."`
	DisplayLength   *int     `env:"KEYTOLL_KEYSPACES_PUT_DISPLAY_LENGTH" placeholder:"N" help:"Characters of the secret, prefix included, that are kept for display."`
	DefaultTier     string   `env:"KEYTOLL_KEYSPACES_PUT_DEFAULT_TIER" placeholder:"TIER" help:"The tier of a key that names none."`
	MaxKeysPerOwner *int     `env:"KEYTOLL_KEYSPACES_PUT_MAX_KEYS_PER_OWNER" placeholder:"N" help:"The most active keys that one owner may have."`
	QuotaRetryAfter string   `env:"KEYTOLL_KEYSPACES_PUT_QUOTA_RETRY_AFTER" placeholder:"SPAN" help:"A fixed Retry-After for spent quotas, such as 24h."`
	AllowExpiry     *bool    `negatable:"" env:"KEYTOLL_KEYSPACES_PUT_ALLOW_EXPIRY" help:"Whether its keys may have an expiry."`
	AllowDisable    *bool    `negatable:"" env:"KEYTOLL_KEYSPACES_PUT_ALLOW_DISABLE" help:"Whether its keys may be disabled."`
	Scopes          []string `name:"scope" sep:" " env:"KEYTOLL_KEYSPACES_PUT_SCOPE" placeholder:"NAME[=IMPLIED,...]" help:"A scope that its keys may have, and those that it implies. May be repeated. Default: any scope."`
	NoScopes        bool     `env:"KEYTOLL_KEYSPACES_PUT_NO_SCOPES" help:"Allow no scope at all."`

	DefaultOwnerTier string `env:"KEYTOLL_KEYSPACES_PUT_DEFAULT_OWNER_TIER" placeholder:"TIER" help:"The tier of every owner that has none."`
	cycleFlags       `envprefix:"KEYTOLL_KEYSPACES_PUT_"`
	PurgeAfter       string   `env:"KEYTOLL_KEYSPACES_PUT_PURGE_AFTER" placeholder:"SPAN" help:"Erase keys this long after they are revoked or expire, such as 90d."`
	Clear            []string `env:"KEYTOLL_KEYSPACES_PUT_CLEAR" placeholder:"FIELD" help:"Fields to empty: default-owner-tier, cycle, purge-after."`
	condition        `envprefix:"KEYTOLL_KEYSPACES_PUT_"`
}

func (c *keyspacePutCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		wanted, err := c.keyspace()
		if err != nil {
			return err
		}
		if wanted.Cycle, err = c.cycle(func() (*client.Cycle, error) { return keyspaceCycle(ctx, api, c.Name) }); err != nil {
			return err
		}
		keyspace, err := api.PutKeyspace(c.guard(ctx), c.Name, wanted)
		if err != nil {
			return err
		}
		return show(out, keyspace, keyspaceTable)
	})
}

func (c *keyspacePutCmd) keyspace() (client.Keyspace, error) {
	k := client.Keyspace{
		Prefix: c.Prefix, Length: c.Length, DisplayLength: c.DisplayLength, DefaultTier: unlessEmpty(c.DefaultTier),
		MaxKeysPerOwner: c.MaxKeysPerOwner, AllowExpiry: c.AllowExpiry, AllowDisable: c.AllowDisable,
		DefaultOwnerTier: unlessEmpty(c.DefaultOwnerTier), PurgeAfter: unlessEmpty(c.PurgeAfter),
	}
	var err error
	if k.Clear, err = parseClear(c.Clear, []clearable{
		{"default-owner-tier", "defaultOwnerTier", c.DefaultOwnerTier != ""},
		{"cycle", "cycle", c.setsCycle()},
		{"purge-after", "purgeAfter", c.PurgeAfter != ""},
	}); err != nil {
		return k, err
	}
	if c.QuotaRetryAfter != "" {
		span, err := parseSpan(c.QuotaRetryAfter)
		if err != nil || span%time.Second != 0 {
			return k, fmt.Errorf("--quota-retry-after %.60q: write a whole number of seconds as a duration, such as 90s or 24h", c.QuotaRetryAfter)
		}
		k.QuotaRetryAfter = new(client.Seconds(span / time.Second))
	}
	if c.NoScopes && len(c.Scopes) > 0 {
		return k, errors.New("give either --scope or --no-scopes")
	}
	if c.NoScopes || len(c.Scopes) > 0 {
		k.Scopes = client.ScopeMap{}
	}
	for _, scope := range c.Scopes {
		names, implied, _ := strings.Cut(scope, "=")
		for name := range strings.SplitSeq(names, ",") {
			if k.Scopes[name] == nil {
				k.Scopes[name] = []string{}
			}
			k.Scopes[name] = append(k.Scopes[name], strings.FieldsFunc(implied, func(r rune) bool { return r == ',' })...)
		}
	}
	return k, nil
}

func keyspaceTable(out *output, k *client.Keyspace) {
	out.row("name", k.Name)
	out.row("built in", yesNo(k.BuiltIn))
	out.row("prefix", optional(k.Prefix))
	out.row("length", optional(k.Length))
	out.row("display length", optional(k.DisplayLength))
	out.row("default tier", optional(k.DefaultTier))
	out.row("max keys per owner", optional(k.MaxKeysPerOwner))
	if k.QuotaRetryAfter != nil {
		out.row("quota retry after", number(*k.QuotaRetryAfter)+"s")
	}
	out.row("allow expiry", yesNo(k.AllowExpiry == nil || *k.AllowExpiry))
	out.row("allow disable", yesNo(k.AllowDisable == nil || *k.AllowDisable))
	out.rowIfSet("default owner tier", optional(k.DefaultOwnerTier))
	out.rowIfSet("cycle", cycleText(k.Cycle))
	out.rowIfSet("purge after", optional(k.PurgeAfter))
	out.row("scopes", scopeSummary(k.Scopes))
	if len(k.Scopes) == 0 {
		return
	}
	out.gap()
	out.row("SCOPE", "IMPLIES")
	for _, name := range slices.Sorted(maps.Keys(k.Scopes)) {
		out.row(name, words(k.Scopes[name]))
	}
}

func scopeSummary(scopes client.ScopeMap) string {
	switch {
	case scopes == nil:
		return "any"
	case len(scopes) == 0:
		return "none"
	}
	return number(len(scopes)) + " listed"
}

type keyspaceGetCmd struct {
	connection
	Name     string `arg:"" help:"The keyspace's name."`
	etagFlag `envprefix:"KEYTOLL_KEYSPACES_GET_"`
}

func (c *keyspaceGetCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		read := func(ctx context.Context) (*client.Keyspace, error) { return api.Keyspace(ctx, c.Name) }
		return showRecord(ctx, out, c.etagFlag, read, keyspaceTable)
	})
}

type keyspaceListCmd struct {
	connection
	foldFlag `envprefix:"KEYTOLL_KEYSPACES_LIST_"`
}

func (c *keyspaceListCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		return showFolded(ctx, api, out, c.foldFlag, foldedList[client.Keyspace]{
			noun: "keyspace", read: api.Keyspaces, keyspacesOf: func(k client.Keyspace) []string { return []string{k.Name} },
			header: []string{"NAME", "PREFIX", "LENGTH", "DEFAULT TIER", "SCOPES", "BUILT IN"},
			cells: func(k client.Keyspace) []string {
				return []string{k.Name, optional(k.Prefix), optional(k.Length), optional(k.DefaultTier), scopeSummary(k.Scopes), yesNo(k.BuiltIn)}
			},
		})
	})
}

type keyspaceDeleteCmd struct {
	connection
	Name      string `arg:"" help:"The keyspace's name."`
	condition `envprefix:"KEYTOLL_KEYSPACES_DELETE_"`
}

func (c *keyspaceDeleteCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		if err := api.DeleteKeyspace(c.guard(ctx), c.Name); err != nil {
			return err
		}
		return out.done("Deleted keyspace " + c.Name + ".")
	})
}
