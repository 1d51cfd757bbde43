package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// Every log replays on top of the built-in policy, so it is part of the stored
// format. A later release adds to it with a command, never by editing this file.

// The built-in keyspaces that the server itself relies on.
const (
	DefaultKeyspace  = "default"
	OperatorKeyspace = "operator"
)

const builtInGate = "hub-events"

func builtInPolicy() *Policy {
	daily := func(name string, size int64) *Tier {
		return &Tier{Name: name, Limits: []limiter.Limit{{Name: "daily", Size: size, Window: limiter.Day}}}
	}
	return newPolicy(
		[]*Tier{daily("explorer", 100), daily("builder", 10_000), daily("partner", 100_000)},
		builtInKeyspaces(),
		[]*Gate{{Name: builtInGate, Keyspaces: []string{"hub"}, Headers: []string{"X-Hub-API-Key"}, Cost: 1}},
	)
}

func plainKeyspace(name, prefix string) *Keyspace {
	return &Keyspace{
		Name: name, Prefix: prefix, Length: 40, DisplayLength: len(prefix) + 6,
		MaxKeysPerOwner: 1000, AllowExpiry: true, AllowDisable: true,
	}
}

func builtInKeyspaces() []*Keyspace {
	operator := plainKeyspace(OperatorKeyspace, "ktop_")
	operator.Scopes = map[string][]string{"admin": {"read", "verify"}}

	hub := plainKeyspace("hub", "hub_live_")
	hub.Length, hub.DisplayLength, hub.DefaultTier, hub.QuotaRetryAfter = 50, 16, "explorer", 86_400

	hive, hiveTest := plainKeyspace("hive", "hf_live_"), plainKeyspace("hive-test", "hf_test_")
	hive.Scopes, hiveTest.Scopes = hiveScopes(), hiveScopes()

	terminus := plainKeyspace("terminus", "thub_")
	terminus.Length, terminus.DisplayLength = 32, 9
	terminus.AllowExpiry, terminus.AllowDisable, terminus.Scopes = false, false, map[string][]string{}

	keeper, webhook := plainKeyspace("keeper", "kh_"), plainKeyspace("keeper-webhook", "wfb_")
	keeper.DisplayLength, webhook.DisplayLength = 8, 8

	return []*Keyspace{plainKeyspace(DefaultKeyspace, "kt_"), operator, hub, hive, hiveTest, terminus, keeper, webhook}
}

func hiveScopes() map[string][]string {
	scopes := map[string][]string{
		"admin":  {"write", "delete", "chat", "billing", "webhooks", "api_keys", "members", "deployments", "audit"},
		"write":  {"read"},
		"delete": {"read"},
		"audit":  {"audit:read"},
	}
	for _, area := range []string{"chat", "billing"} {
		scopes[area] = []string{area + ":read", area + ":write"}
	}
	for _, area := range []string{"webhooks", "api_keys", "members", "deployments"} {
		scopes[area] = []string{area + ":read", area + ":write", area + ":delete"}
	}
	return scopes
}

// KeyspaceDefaults returns the settings that a keyspace of this name starts
// from, and whether it is built in.
func KeyspaceDefaults(name string) (ks *Keyspace, builtIn bool) {
	all := builtInKeyspaces()
	if i := slices.IndexFunc(all, func(ks *Keyspace) bool { return ks.Name == name }); i >= 0 {
		return all[i], true
	}
	return plainKeyspace(name, "kt_"), false
}
