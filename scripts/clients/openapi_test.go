//go:build clients

package clients

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/openapi"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// testOpenAPI holds what each client's methods send and return against a node's description.
func testOpenAPI(t *testing.T, r *rig) {
	served := r.node.Must(http.StatusOK, "GET", "/openapi.json", "")
	for language, command := range map[string][]string{
		"python":     {r.python(), "-m", "tests.describe"},
		"typescript": {"node", "test/describe.mjs"},
	} {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			var methods []method
			if err := json.Unmarshal([]byte(r.run(t, "api/"+language, command...)), &methods); err != nil {
				t.Fatal(err)
			}
			for _, drift := range testbed.Decode[description](t, served, http.StatusOK).drifts(methods) {
				t.Error(drift)
			}
			for want, plant := range planted {
				d := testbed.Decode[description](t, served, http.StatusOK)
				plant(d)
				if found := strings.Join(d.drifts(methods), "\n"); !strings.Contains(found, want) {
					t.Errorf("a planted change should give %q, and gave %q", want, found)
				}
			}
		})
	}
}

// planted are changes to the API, by what the comparison must say of each.
var planted = map[string]func(description){
	`returns "Revoked", not`: func(d description) {
		d.Paths["/v1/keyspaces/{name}/owners/{owner}/revoke"]["post"].Answer().Ref = "#/components/schemas/Key"
	},
	"cannot send extra":         func(d description) { d.schema("VerifyRequest").Properties["extra"] = &openapi.Schema{} },
	"sends grace, which the":    func(d description) { delete(d.schema("Rotation").Properties, "grace") },
	"may leave out cost":        func(d description) { d.schema("Charge").Required = []string{"cost"} },
	".tier: sends null":         func(d description) { d.schema("KeyChange").Properties["tier"].Type = openapi.Types{"string"} },
	".amount: sends integer":    func(d description) { d.schema("TopUp").Properties["amount"].Type = openapi.Types{"string"} },
	"has the query":             func(d description) { d.Paths["/v1/statements"]["get"].Parameters[0].Name = "renamed" },
	"is no route":               func(d description) { delete(d.Paths, "/v1/limit") },
	"no method calls POST /v1/": func(d description) { d.Paths["/v1/holds/{id}/pause"] = d.Paths["/v1/holds/{id}/close"] },
}
