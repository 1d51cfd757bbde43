package console

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/fsm"
)

var tiers = &policy[client.Tier]{
	noun:     "tier",
	effect:   "A change reaches every key and owner of this tier at once, except where a limit of their own overrides it. What they have used stays counted.",
	deleting: "This is refused while a key or a keyspace uses it.",
	name:     func(t *client.Tier) string { return t.Name },
	list:     (*core.Core).Tiers, read: (*core.Core).Tier, put: (*core.Core).PutTier, remove: (*core.Core).DeleteTier,

	fields: func(_ *visit, t *client.Tier) ([]*field, error) {
		return []*field{limitsField("Limits", "With none, the tier's keys are unlimited.", t.Limits)}, nil
	},
	apply: func(f *form, t *client.Tier) (err error) {
		t.Limits, err = f.field("limits").limits()
		return err
	},
}

var units = &policy[client.DeclaredUnit]{
	noun:     "unit",
	deleting: "Requests that name it will get 422. This is refused while it is in use.",
	name:     func(u *client.DeclaredUnit) string { return u.Name },
	list:     (*core.Core).Units, read: (*core.Core).Unit, put: (*core.Core).PutUnit, remove: (*core.Core).DeleteUnit,

	fields: func(*visit, *client.DeclaredUnit) ([]*field, error) { return nil, nil },
	apply:  func(*form, *client.DeclaredUnit) error { return nil },
}

// domains are only shown, since their source is a file.
var domains = &policy[client.Domain]{noun: "domain", list: (*core.Core).Domains}

var keyspaces = &policy[client.Keyspace]{
	noun:        "keyspace",
	effect:      "Keys that exist keep their secrets and their scopes.",
	deleting:    "Its own gate and its owners' settings go with it. This is refused while a key or another gate uses it.",
	blank:       client.Keyspace{AllowExpiry: new(true), AllowDisable: new(true)},
	name:        func(ks *client.Keyspace) string { return ks.Name },
	permanent:   func(ks *client.Keyspace) bool { return ks.BuiltIn },
	keyspacesOf: func(ks *client.Keyspace) []string { return []string{ks.Name} },
	list:        (*core.Core).Keyspaces, read: (*core.Core).Keyspace, put: (*core.Core).PutKeyspace, remove: (*core.Core).DeleteKeyspace,

	fields: keyspaceFields, apply: applyKeyspace,
}

func keyspaceFields(v *visit, ks *client.Keyspace) ([]*field, error) {
	names, err := tiers.names(v)
	if err != nil {
		return nil, err
	}
	var scopes []byte
	if ks.Scopes != nil {
		scopes, err = json.Marshal(ks.Scopes)
	}
	const orDefault = " Leave it empty for the default."
	return []*field{
		{Name: "prefix", Label: "Prefix", Kind: kindText, Value: value(ks.Prefix), Hint: "Starts every new secret, such as pay_live_."},
		{Name: "length", Label: "Length", Kind: kindNumber, Value: numberText(ks.Length), Hint: "Characters after the prefix." + orDefault},
		{Name: "displayLength", Label: "Characters shown", Kind: kindNumber, Value: numberText(ks.DisplayLength),
			Hint: "How much of a secret is kept for display, prefix included." + orDefault},
		{Name: "defaultTier", Label: "Default tier", Kind: kindSelect, Value: value(ks.DefaultTier), Options: optionsOf(names, option{"", "None"}),
			Hint: "For new keys that name no tier."},
		{Name: "maxKeysPerOwner", Label: "Most keys per owner", Kind: kindNumber, Value: numberText(ks.MaxKeysPerOwner),
			Hint: "Revoked and expired keys do not count." + orDefault},
		{Name: "quotaRetryAfter", Label: "Retry-After for a spent quota", Kind: kindNumber, Value: numberText(ks.QuotaRetryAfter),
			Hint: "In seconds. With 0, it is the time until the quota resets." + orDefault},
		{Name: "scopes", Label: "Scopes", Kind: kindLines, Value: indented(scopes),
			Hint: `Each scope and those that it implies, as JSON: {"write": ["read"]}. With {}, keys may have none. Leave it empty for the default, which in a keyspace of your own allows any.`},
		{Name: "allowExpiry", Label: "Keys may have an expiry", Kind: kindCheckbox, Value: checkboxText(*ks.AllowExpiry)},
		{Name: "allowDisable", Label: "Keys may be disabled", Kind: kindCheckbox, Value: checkboxText(*ks.AllowDisable)},
	}, err
}

func applyKeyspace(f *form, ks *client.Keyspace) error {
	if field := f.field("prefix"); field.changed() {
		ks.Prefix = new(field.text())
	}
	if field := f.field("defaultTier"); field.changed() {
		ks.DefaultTier = new(field.text())
	} else if ks.DefaultTier == nil {
		ks.DefaultTier = new("") // nil would bring a built-in keyspace's default back
	}
	if field := f.field("allowExpiry"); field.changed() {
		ks.AllowExpiry = new(field.Value == ticked)
	}
	if field := f.field("allowDisable"); field.changed() {
		ks.AllowDisable = new(field.Value == ticked)
	}
	if field := f.field("scopes"); field.changed() {
		ks.Scopes = nil
		if json.Unmarshal([]byte(cmp.Or(field.text(), "null")), &ks.Scopes) != nil {
			return core.Invalidf(`scopes: give a JSON object of lists, such as {"write": ["read"]}`)
		}
	}
	if ks.QuotaRetryAfter == nil {
		ks.QuotaRetryAfter = new(client.Seconds(0)) // as with the tier
	}
	return cmp.Or(
		setNumber(&ks.Length, f.field("length")), setNumber(&ks.DisplayLength, f.field("displayLength")),
		setNumber(&ks.MaxKeysPerOwner, f.field("maxKeysPerOwner")), setNumber(&ks.QuotaRetryAfter, f.field("quotaRetryAfter")),
	)
}

var gates = &policy[client.Gate]{
	noun:        "gate",
	effect:      "A change holds from the next request that a gateway asks about.",
	deleting:    "A gateway that asks about it will be refused. If a keyspace has the same name, that keyspace's own gate comes back instead.",
	blank:       client.Gate{Keyspaces: []string{fsm.DefaultKeyspace}, Cost: new(int64(1))},
	name:        func(g *client.Gate) string { return g.Name },
	keyspacesOf: func(g *client.Gate) []string { return g.Keyspaces },
	list:        (*core.Core).Gates, read: (*core.Core).Gate, put: (*core.Core).PutGate, remove: (*core.Core).DeleteGate,

	fields: gateFields, apply: applyGate,
}

func gateFields(v *visit, g *client.Gate) ([]*field, error) {
	all, err := keyspaces.folded(v)
	return []*field{
		{Name: "keyspaces", Label: "Keyspaces", Kind: kindChoices, Value: choicesText(g.Keyspaces),
			Options: optionsOf(keyspaces.namesOf(all.Shown)), Folded: optionsOf(keyspaces.namesOf(all.Folded)), Hint: "Keys from any other are not found."},
		{Name: "headers", Label: "Headers", Kind: kindLines, Value: strings.Join(g.Headers, "\n"),
			Hint: "Where the key is read from, one on each line. Authorization is read as a Bearer token. Leave it empty for the default."},
		{Name: "scopes", Label: "Scopes", Kind: kindLines, Value: strings.Join(g.Scopes, "\n"), Hint: "One on each line. A key needs all of them."},
		{Name: "cost", Label: "Cost", Kind: kindNumber, Value: numberText(g.Cost), Hint: "What one request takes from each of the key's limits."},
		{Name: "routes", Label: "Routes", Kind: kindLines, Value: routesText(g.Routes),
			Hint: "One on each line, such as “GET /items/{id} scope=read cost=2” or “/health public”. The first that matches decides, " +
				"and a request that matches none is refused. With no routes, every path is treated alike."},
	}, err
}

func routesText(routes []client.Route) string {
	lines := make([]string, len(routes))
	for i, r := range routes {
		lines[i] = r.String()
	}
	return strings.Join(lines, "\n")
}

func applyGate(f *form, g *client.Gate) error {
	if field := f.field("keyspaces"); field.changed() {
		g.Keyspaces = field.lines()
	}
	if field := f.field("headers"); field.changed() {
		if g.Headers = field.lines(); len(g.Headers) == 0 {
			g.Headers = nil
		}
	}
	if field := f.field("scopes"); field.changed() {
		g.Scopes = field.lines()
	}
	if field := f.field("routes"); field.changed() {
		var err error
		if g.Routes, err = client.ParseRoutes(field.Value); err != nil {
			return core.Invalidf("routes: %s", err)
		}
	}
	return setNumber(&g.Cost, f.field("cost"))
}
