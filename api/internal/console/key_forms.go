package console

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/fsm"
)

// keyFields are what a new key and an edit share. noTier words the choice of none.
func keyFields(v *visit, k *client.Key, noTier string) ([]*field, error) {
	names, err := tiers.names(v)
	var expiry, metadata string
	if k.ExpiresAt != nil {
		expiry = k.ExpiresAt.UTC().Format(timeInput)
	}
	if string(k.Metadata) != "{}" {
		metadata = indented(k.Metadata)
	}
	return []*field{
		{Name: "name", Label: "Name", Kind: kindText, Value: value(k.Name), Hint: "What the key is for."},
		{Name: "owner", Label: "Owner", Kind: kindText, Value: value(k.Owner), Hint: "The user, organization or account that it belongs to."},
		{Name: "tier", Label: "Tier", Kind: kindSelect, Value: value(k.Tier), Options: optionsOf(names, option{"", noTier}),
			Hint: "With no tier and no limits of its own, only its owner's limits apply."},
		limitsField("Its own limits", "Each replaces the tier's limit of the same name. A new one takes that limit's alerts, and its unit unless you give one.", k.Limits),
		{Name: "scopes", Label: "Scopes", Kind: kindLines, Value: strings.Join(k.Scopes, "\n"), Hint: "One on each line. An operator key takes admin, read, verify, keys, credit, policy or keyspace:NAME."},
		{Name: "allowedIps", Label: "Allowed addresses", Kind: kindLines, Value: strings.Join(k.AllowedIPs, "\n"),
			Hint: "One address or CIDR range on each line. With none, any address may use it."},
		{Name: "expiresAt", Label: "Expires (UTC)", Kind: kindTime, Value: expiry, Hint: "Leave it empty for never."},
		{Name: "metadata", Label: "Metadata", Kind: kindLines, Value: metadata, Hint: "A JSON object, returned with each decision."},
	}, err
}

// keyChange holds the fields that the visitor changed, and no others.
func keyChange(f *form) (*client.KeyChange, error) {
	c := new(client.KeyChange)
	for _, field := range f.Fields {
		if !field.changed() {
			continue
		}
		var err error
		switch field.Name {
		case "name":
			c.Name = new(field.text())
		case "owner":
			c.Owner = new(field.text())
		case "tier":
			c.Tier = new(field.text())
		case "limits":
			c.Limits, err = field.limits()
		case "scopes":
			c.Scopes = field.lines()
		case "allowedIps":
			c.AllowedIPs = field.lines()
		case "expiresAt":
			if c.ExpiresAt, err = field.time(); c.ExpiresAt == nil {
				c.Clear = append(c.Clear, field.Name)
			}
		case "metadata":
			c.Metadata = json.RawMessage(cmp.Or(field.text(), "{}"))
			if syntaxErr := json.Unmarshal(c.Metadata, new(json.RawMessage)); syntaxErr != nil {
				err = core.Invalidf("metadata: this is not JSON: %s", syntaxErr)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return c, nil
}

func createKey(v *visit) error {
	fields, err := keyFields(v, &client.Key{Owner: new(v.query("owner"))}, "The keyspace's default")
	if err != nil {
		return err
	}
	all, err := keyspaces.folded(v)
	if err != nil {
		return err
	}
	keyspace := &field{Name: "keyspace", Label: "Keyspace", Kind: kindSelect, Value: cmp.Or(v.query("keyspace"), fsm.DefaultKeyspace), Hint: "It cannot be changed later."}
	keyspace.Options, keyspace.Folded = optionsOf(keyspaces.namesOf(all.Shown)), optionsOf(keyspaces.namesOf(all.Folded))
	f := &form{
		Title: "New key", Intro: "Every field is optional. The secret is shown once, on the next page.",
		Fields: slices.Insert(fields, 2, keyspace), Submit: "Create key", Back: home + "keys",
	}
	return f.serve(v, func() error {
		c, err := keyChange(f)
		if err != nil {
			return err
		}
		once, err := v.once()
		if err != nil {
			return err
		}
		issued, err := v.core.CreateKey(v.ctx, v.actor, &client.NewKey{
			Keyspace: keyspace.Value, Name: value(c.Name), Owner: *cmp.Or(c.Owner, &f.field("owner").Value), Tier: value(c.Tier),
			Limits: c.Limits, Scopes: c.Scopes, Metadata: c.Metadata, AllowedIPs: c.AllowedIPs, ExpiresAt: c.ExpiresAt,
		}, once)
		if err != nil {
			return err
		}
		return v.done(keyPath(issued.ID), notice{Text: "The key was created, and works on every node.", Secret: issued.Secret})
	})
}

func editKey(v *visit, k *client.Key) error {
	fields, err := keyFields(v, k, "None")
	if err != nil {
		return err
	}
	h, err := v.keyHolder(k)
	if err != nil {
		return err
	}
	f := &form{
		Title: "Edit " + label(*k), Intro: "Only the fields that you change are saved.",
		Facts: h.overrides(), Fields: fields, Submit: "Save changes", Back: keyPath(k.ID),
	}
	for _, u := range k.OwnerUsage {
		f.Facts = append(f.Facts, fmt.Sprintf("Its owner's limit %s, %s, applies as well. Nothing here overrides that.", u.Name, meterOf(u).Size()))
	}
	return f.serve(v, func() error {
		if !f.changed() {
			return v.done(f.Back, notice{Text: "Nothing was changed."})
		}
		c, err := keyChange(f)
		if err != nil {
			return err
		}
		if _, err := v.core.UpdateKey(v.ctx, v.actor, k.ID, c); err != nil {
			return err
		}
		return v.done(f.Back, notice{Text: "The changes hold on every node."})
	})
}
