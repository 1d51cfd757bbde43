package acceptance

import (
	"maps"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
)

func TestCommandsForSupport(t *testing.T) {
	t.Parallel()
	o, _ := newCLIUser(t, 1)
	o.step("folding", unusedBuiltInsAreFolded) // while there is no operator key
	o.step("an owner with only keys", anOwnerWithOnlyKeysIsShown)
	o.step("a leaked secret", aLeakedKeyIsNamed)
	o.step("operators' statements", operatorsAreNotInvoiced)
}

func (o cliUser) as(scopes string) cliUser {
	o.token = printed[client.IssuedKey](o, "keys create --keyspace operator --owner staff --scope", scopes).Secret
	return o
}

// omits runs a command whose standard output must not hold a text.
func (o cliUser) omits(text, line string) {
	o.Helper()
	if stdout, _ := o.exits(0, line); strings.Contains(stdout, text) {
		o.Errorf("keytoll %s printed %q:\n%s", line, text, stdout)
	}
}

func unusedBuiltInsAreFolded(o cliUser) {
	o.says(0, "default kt_ 40 - any yes Not shown: 7 unused built-in keyspaces. Add --all", "keyspaces list")
	o.says(0, "Not shown: 8 unused built-in gates. Add --all", "gates list")
	for line, all := range map[string]int{"keyspaces list": 8, "gates list": 9} {
		o.omits("hub", line)
		o.says(0, "terminus", line, "--all")
		if got := len(printed[[]struct{}](o, line)); got != all {
			o.Errorf("%s --json has %d, want %d", line, got, all)
		}
	}

	o.exits(0, "keys create --keyspace hub")
	o.exits(0, "keyspaces put terminus --prefix t_")
	o.exits(0, "gates put mine --keyspace hive")
	for _, used := range []string{"hub hub_live_", "terminus t_", "hive hf_live_", "Not shown: 4 "} {
		o.says(0, used, "keyspaces list")
	}
	o.says(0, "hub-events hub X-Hub-API-Key - 1 - mine hive", "gates list")
	o.as("policy").says(0, "keeper-webhook", "keyspaces list") // who cannot tell which have keys
}

func anOwnerWithOnlyKeysIsShown(o cliUser) {
	o.exits(0, "tiers put free --limit monthly=1/month")
	o.exits(0, "keyspaces put shop --default-owner-tier free")
	const name = "acme/é & co"
	key := printed[client.IssuedKey](o, "keys create --keyspace shop --owner", name)
	o.exits(0, "keys create --keyspace shop --owner", name+"2")
	o.exits(0, "verify --keyspace shop", key.Secret)

	const usage = " LIMIT WINDOW SIZE USED LOST REMAINING RESETS monthly month 1 1 0 0"
	o.says(0, "tier free (default)"+usage, "owners get --keyspace shop", name)
	o.as("credit").says(0, "tier (default)"+usage, "owners get --keyspace shop", name)
	o.says(0, name+" free (default) yes 1 monthly 1/1", "owners list --keyspace shop")
	o.says(0, `"keys": 1, "defaultOwnerTier": "free" }`, "owners get --json --keyspace shop", name)
	if got := printed[client.Owner](o, "owners get --keyspace shop", name); got.Owner != name || got.Tier != nil || usedOf(got.Usage) != "monthly 1/1" {
		o.Errorf("the owner reads %+v", got)
	}
	if _, err := o.client(o.urls).Owner(o.Context(), "shop", name); err == nil || !strings.Contains(err.Error(), "404") {
		o.Errorf("the route answers %v", err)
	}
	for _, command := range []string{"owners usage", "packs list", "owners reset-usage"} {
		o.exits(0, command+" --keyspace shop", name)
	}
	o.says(1, "404 not_found", "owners get --etag --keyspace shop", name)
	o.says(1, "and no keys", "owners get --keyspace shop acme")
	o.says(1, "404 not_found", "owners get --keyspace nowhere", name)

	o.exits(0, `owners put --keyspace shop --metadata {"a":1}`, name)
	o.says(0, "tier free (default)", "owners get --keyspace shop", name)
	o.exits(0, "owners put team --keyspace shop --parent", name)
	o.omits("free", "owners get team --keyspace shop")
	o.omits("free", "owners get team --keyspace shop --json")
}

func aLeakedKeyIsNamed(o cliUser) {
	for _, owner := range []string{"-", "Zoë 100%\r\nX-Key-Id: 1", ""} {
		key := printed[client.IssuedKey](o, "keys create", "--owner="+owner)
		want := map[string]any{"ok": true, "id": key.ID, "keyspace": "default", "owner": owner}
		if owner == "" {
			delete(want, "owner")
		}
		if got := printed[map[string]any](o, "keys revoke --secret", key.Secret); !maps.Equal(got, want) {
			o.Errorf("printed %v, want %v", got, want)
		}
	}
	key := printed[client.IssuedKey](o, "keys create --owner", "acme\x1b")
	which := "key " + key.ID + ` of owner acme\x1b in keyspace default`
	o.says(0, "Revoked "+which+".", "keys revoke --secret", key.Secret)
	o.says(1, which+": the key is already revoked", "keys revoke --secret", key.Secret)

	key = printed[client.IssuedKey](o, "keys create --owner acme")
	proxy, _ := o.lossyProxy(o.urls[0], loseAll)
	if got, err := o.client([]string{proxy, o.urls[0]}).RevokeLeaked(o.Context(), key.Secret); err != nil || got.ID != key.ID {
		o.Errorf("after a lost answer, got %+v, %v", got, err)
	}
	boss := o.as("admin").token
	if got, err := o.as("keys").client(o.urls).RevokeLeaked(o.Context(), boss); err == nil || got != (client.RevokedKey{}) {
		o.Errorf("a revoke that is not allowed gives %+v, %v", got, err)
	}
}

func operatorsAreNotInvoiced(o cliUser) {
	o.exits(0, "verify", printed[client.IssuedKey](o, "keys create --owner buyer").Secret)
	o.as("read").exits(0, "tiers list")
	for _, line := range []string{"statements --csv", "statements"} {
		o.says(0, "buyer", line)
		o.omits("operator", line)
		o.says(0, "staff", line, "--keyspace=operator")
	}
	o.says(0, `"keyspace": "operator"`, "statements --json")
}
