//go:build recipes && linux

// Package recipes runs the SQL recipes of docs/import.md as they are printed,
// on real databases, and then tries each key that the database had.
package recipes

import (
	"os"
	"regexp"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

const far = " until 2099-01-01T00:00:00.000Z"

// system is one that keys move in from. Its tables and rows are in testdata, under its heading on the page.
type system struct {
	start  func(*testing.T) *database
	prefix string
	// wants has, for each secret after its prefix, the owner and expiry if it passes, or else the refusal's code.
	wants map[string]string
}

var systems = map[string]system{
	"Unkey": {startMariaDB, "uk_3ZkP9w_", map[string]string{
		"live": "owner acme" + far, "unicode": "owner 株式会社🔑", "ownerless": "no owner", "identity_deleted": "no owner",
		"near": "no owner", "elsewhere": "forbidden_ip", "spent": "quota_exceeded", "expired": "expired",
		"disabled": "disabled", "workspace_disabled": "disabled",
		"deleted": "revoked", "api_deleted": "revoked", "keyspace_deleted": "revoked", "workspace_deleted": "revoked",
		"api_gone": "not_found", "workspace_gone": "not_found", "root": "not_found", "migrating": "not_found",
	}},
	"LiteLLM": {startPostgreSQL, "sk-Lt8Qx2_", map[string]string{
		"live": "owner ann" + far, "of_team": "owner open", "ownerless": "no owner", "user_gone": "owner gone", "budget_resets": "owner ann",
		"expired": "expired", "blocked": "disabled", "team_blocked": "disabled", "project_blocked": "disabled",
		"team_gone": "disabled", "dashboard": "disabled", "user_deactivated": "disabled", "budget_spent": "disabled",
	}},
	"better-auth": {startPostgreSQL, "bAuthWq_", map[string]string{
		"live": "owner ann" + far, "bare": "owner org_1", "disabled": "disabled", "expired": "expired",
		"spent": "quota_exceeded", "overdrawn": "quota_exceeded",
	}},
}

// printedRecipes gives the commands under each heading whose first command is a query.
func printedRecipes(t *testing.T) map[string]string {
	page, err := os.ReadFile("../../docs/import.md")
	must(t, err)
	recipes := map[string]string{}
	for _, m := range regexp.MustCompile("(?ms)^### ([^\n]+)\n[^#]*?^```sh\n((?:psql|mysql) .*?)^```").FindAllStringSubmatch(string(page), -1) {
		recipes[m[1]] = m[2]
	}
	return recipes
}

func TestTheSQLRecipesKeepEachKeyAsItWas(t *testing.T) {
	recipes := printedRecipes(t)
	if len(recipes) != len(systems) {
		t.Fatalf("the page has %d SQL recipes, and the test %d", len(recipes), len(systems))
	}
	for name, from := range systems {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster, db := testbed.Start(t, testbed.Options{Nodes: 1}), from.start(t)
			db.load("testdata/" + name + ".sql")
			must(t, db.shell(recipes[name], cluster.ClientEnv()...))
			for secret, want := range from.wants {
				d := cluster.Nodes[0].Verify(client.VerifyRequest{Key: from.prefix + secret, IP: "192.0.2.7"})
				if got := outcome(d); got != want {
					t.Errorf("%s: got %q, want %q", secret, got, want)
				}
			}
		})
	}
}

func outcome(d client.Decision) string {
	switch {
	case !d.Valid:
		return d.Code
	case d.Key.Owner == nil:
		return "no owner"
	case d.Key.ExpiresAt == nil:
		return "owner " + *d.Key.Owner
	}
	return "owner " + *d.Key.Owner + " until " + d.Key.ExpiresAt.String()
}
