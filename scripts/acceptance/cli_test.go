package acceptance

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

func TestClientCommands(t *testing.T) {
	t.Parallel()
	o, cluster := newCLIUser(t, 3)
	o.step("a key's life", commandsForAKeysLife)
	o.step("policies", commandsForPolicies)
	o.step("owners", commandsForOwners)
	o.step("settings and mistakes", commandSettingsAndMistakes)
	o.step("lost answers", clientSurvivesLostAnswers)
	o.step("middleware", middlewareAnswersAsTheGatewayCheck)
	o.step("backup and restore", commandsForBackups)
	o.step("a dead node", func(o cliUser) {
		key := printed[client.IssuedKey](o, "keys create")
		members := printed[client.Cluster](o, "status").Members
		if check := printed[client.Check](o, "members check"); len(members) != 3 || !check.Same {
			o.Fatalf("the members are %+v, and their check %+v", members, check)
		}
		cluster.Nodes[0].Kill() // the first address in KEYTOLL_URL
		o.says(0, "code valid", "verify", key.Secret)
		o.says(0, "Removed member", "members remove", cluster.Nodes[0].Name)
		if members = printed[client.Cluster](o, "status").Members; len(members) != 2 {
			o.Errorf("the members are %+v", members)
		}
	})
}

func commandsForAKeysLife(o cliUser) {
	key := printed[client.IssuedKey](o, `keys create --owner life --limit daily=2/day --limit credits=9/total --scope read,write `+
		`--allowed-ip 10.0.0.0/8 --metadata {"plan":"pro"} --expires 30d --name`, "ci\x1b[2J")
	if len(key.Limits) != 2 || len(key.Scopes) != 2 || key.ExpiresAt.Sub(key.CreatedAt.Time).Round(time.Hour) != 30*24*time.Hour {
		o.Fatalf("created %+v", key)
	}
	o.says(1, "code forbidden_ip", "verify", key.Secret)
	o.says(1, "missing required scope: admin", "verify --ip 10.1.1.1 --scope admin", key.Secret)
	o.says(0, `metadata {"plan":"pro"}`, "keys update --clear allowed-ips,expires", key.ID)
	o.says(0, "daily day 2 2", "verify --cost 0", key.Secret)
	o.piping(key.Secret+"\n").says(0, "daily day 2 0", "verify --cost 2 -")
	o.with("KEYTOLL_VERIFY_KEY="+key.Secret).says(1, "code quota_exceeded", "verify")
	o.says(0, "daily day 2 2 0 0", "keys get", key.ID)
	o.says(0, `ci\x1b[2J life - active`, "keys list --owner life")
	if days := printed[[]client.UsageDay](o, "keys usage", key.ID); len(days) == 0 || days[len(days)-1].Admitted == 0 {
		o.Errorf("the usage is %+v", days)
	}
	o.exits(0, "keys reset-usage", key.ID)

	o.says(0, "status disabled", "keys update --disable", key.ID)
	o.says(0, "status active", "keys update --enable --clear limits", key.ID)
	second := printed[client.IssuedKey](o, "keys rotate --grace 1d", key.ID)
	o.says(0, key.ID, "verify", key.Secret)
	o.says(0, key.ID, "verify", second.Secret)
	o.piping(second.Secret).exits(0, "keys revoke --secret -")
	o.says(1, "code revoked", "verify", second.Secret)
	o.says(1, "409 conflict", "keys revoke", key.ID)
	if events := printed[[]client.AuditEvent](o, "audit --since 1h --max 2 --key-id", key.ID); len(events) != 2 || events[0].Action != "key.revoke" {
		o.Errorf("the audit trail is %+v", events)
	}

	o.says(0, "allowed yes", "limit login 203.0.113.7 --limit 1 --window 1h")
	o.says(1, "allowed no", "limit login 203.0.113.7 --limit 1 --window 1h")
}

func commandsForPolicies(o cliUser) {
	o.says(1, "--unlimited", "tiers put pro")
	o.exits(0, "tiers put pro --limit daily=500/day --limit burst=5/1m")
	o.says(0, "pro daily=500/day burst=5/1m", "tiers get pro")
	o.says(0, "explorer daily=100/day", "tiers list")
	o.says(0, "allow expiry no", "keyspaces put shop --prefix shop_ --default-tier pro --scope read --scope write=read --no-allow-expiry --quota-retry-after 1h")
	o.says(0, "write read", "keyspaces get shop")
	o.says(0, "shop shop_", "keyspaces list")
	o.exits(0, "gates put checkout --keyspace shop --header X-Token --scope write --cost 5")
	o.says(0, "checkout shop X-Token write 5", "gates get checkout")
	o.says(0, "checkout", "gates list")

	key := printed[client.IssuedKey](o, "keys create --keyspace shop --scope write")
	o.says(0, "tier pro", "verify --keyspace shop --scope read", key.Secret)
	o.says(1, "409 conflict", "tiers delete pro")
	o.exits(0, "keys revoke", key.ID)
	for _, name := range []string{"gates delete checkout", "keyspaces delete shop", "tiers delete pro"} {
		o.exits(0, name)
		o.says(1, "404 not_found", strings.Replace(name, "delete", "get", 1))
	}
}

func commandsForOwners(o cliUser) {
	for _, owner := range []string{"org/7 ?é#%2F", "..", "100%"} {
		key := printed[client.IssuedKey](o, "keys create --owner", owner)
		o.exits(0, "owners put --disable", owner)
		o.says(0, "enabled no", "owners put --limit shared=3/month", owner)
		o.says(1, "code disabled", "verify", key.Secret)
		o.exits(0, "owners put --enable", owner)
		o.says(0, "shared (owner's) month 3 2", "verify", key.Secret)
		if got := printed[client.Owner](o, "owners get", owner); got.Owner != owner || len(got.Usage) != 1 || got.Usage[0].Used != 1 {
			o.Errorf("the owner %q reads %+v", owner, got)
		}
		o.exits(0, "owners delete", owner)
		o.says(0, "Revoked 1 key ", "keys revoke --owner", owner)
	}
}

func commandSettingsAndMistakes(o cliUser) {
	tokenFile := filepath.Join(o.TempDir(), "token")
	if err := os.WriteFile(tokenFile, []byte(o.token+"\n"), 0o600); err != nil {
		o.Fatal(err)
	}
	beside := o.with("KEYTOLL_TOKEN=", "KEYTOLL_TOKEN_FILE="+tokenFile, "KEYTOLL_NAME=n1", "KEYTOLL_KEYS_CREATE_TIER=builder")
	if key := printed[client.IssuedKey](beside, "keys create"); key.Name != nil || key.Tier == nil || *key.Tier != "builder" {
		o.Errorf("created %+v", key)
	}
	o.with("KEYTOLL_TOKEN=").says(1, "set KEYTOLL_TOKEN", "status")
	o.with("KEYTOLL_TOKEN=wrong").says(2, "check KEYTOLL_TOKEN", "verify kt_any")
	o.says(1, "http://HOST:PORT", "status --url nowhere")
	o.says(1, "NAME=N/WINDOW", "keys create --limit 100")
	o.says(1, "422 validation_error", "keys create --tier gold")
	o.says(1, "in one way", "keys revoke some-id --owner acme")
	o.says(1, "nothing to change", "keys update some-id")
	o.says(1, "both set and cleared", "keys update some-id --tier builder --clear tier")
}

func commandsForBackups(o cliUser) {
	path := filepath.Join(o.TempDir(), "backup")
	before := printed[client.IssuedKey](o, "keys create")
	o.says(0, "would work again", "backup", path)
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		o.Fatalf("the backup is %v, %v", info, err)
	}
	after := printed[client.IssuedKey](o, "keys create")
	o.exits(0, "keys revoke", before.ID)

	streamed, _ := o.exits(0, "backup -")
	if err := os.WriteFile(path+".cut", []byte(streamed[:len(streamed)-1]), 0o600); err != nil {
		o.Fatal(err)
	}
	o.says(1, "checksum does not match", "restore --force", path+".cut")
	o.says(1, "add --force", "restore", path)
	o.says(0, "revoked since then work again", "restore --force", path)
	o.says(0, "code valid", "verify", before.Secret)
	o.says(1, "code not_found", "verify", after.Secret)
}
