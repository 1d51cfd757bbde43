//go:build clients

package clients

import (
	"flag"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/scripts/clients/records"
	"github.com/keytoll/keytoll/scripts/internal/openapi"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

var rewrite = flag.Bool("rewrite", false, "write the clients' generated files again")

func TestRecordsAreCurrent(t *testing.T) {
	served := testbed.Start(t, testbed.Options{Nodes: 1}).Nodes[0].Must(http.StatusOK, "GET", "/openapi.json", "")
	files, err := records.Generate(testbed.Decode[openapi.Description](t, served, http.StatusOK))
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range files {
		path := filepath.Join(testbed.Root(t), name)
		if *rewrite {
			if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := os.ReadFile(path); err != nil {
			t.Error(err)
		} else if string(got) != want {
			t.Errorf("%s is stale: run make generate-clients", name)
		}
	}

	t.Run("additions reach both clients", func(t *testing.T) { testAdditions(t, testbed.Decode[description](t, served, http.StatusOK)) })
	t.Run("what cannot be written is an error", func(t *testing.T) {
		for name, field := range map[string]*openapi.Schema{
			"traceID": {Type: openapi.Types{"string"}},
			"either":  {AnyOf: []*openapi.Schema{{Type: openapi.Types{"string"}}, {Type: openapi.Types{"integer"}}}},
		} {
			d := testbed.Decode[description](t, served, http.StatusOK)
			d.schema("Usage").Properties[name] = field
			if _, err := records.Generate(d.Description); err == nil || !strings.Contains(err.Error(), "Usage."+name) {
				t.Errorf("%s: got %v", name, err)
			}
		}
	})
}

func testAdditions(t *testing.T, d description) {
	d.schema("Usage").Properties["addedShare"] = &openapi.Schema{Type: openapi.Types{"number"}, Description: "Planted."}
	d.schema("KeyChange").Properties["addedAt"] = &openapi.Schema{Type: openapi.Types{"string", "null"}, Format: "date-time"}
	d.schema("Limit").Properties["addedFlag"] = &openapi.Schema{Type: openapi.Types{"boolean"}}
	d.Paths["/v1/keys/{id}/added"] = d.Paths["/v1/tiers/{name}"] // its body is its answer too
	files, err := records.Generate(d.Description)
	if err != nil {
		t.Fatal(err)
	}
	for name, wants := range map[string][]string{
		"api/python/keytoll/records.py": {
			"    #: Planted.\n    added_share: float | None = None\n", "    _: KW_ONLY\n    added_flag: bool | None = None\n", "class Tier:",
		},
		"api/python/keytoll/arguments.py": {"    added_at: datetime | None\n", "class TierInput("},
		"api/typescript/src/records.ts": {
			"  /** Planted. */\n  addedShare?: number;\n", "  addedAt?: Time | Date | null;\n", "interface Tier {", "interface TierInput {",
		},
	} {
		for _, want := range wants {
			if !strings.Contains(files[name], want) {
				t.Errorf("%s lacks %q", name, want)
			}
		}
	}
}
