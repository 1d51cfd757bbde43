package acceptance

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/keytoll/keytoll/api/client"
)

func TestImportAndExport(t *testing.T) {
	t.Parallel()
	o, _ := newCLIUser(t, 1)
	o.step("a spreadsheet's file", importASpreadsheetsFile)
	o.step("a bad row stops everything", importWithBadRows)
	o.step("lost answers and reruns", importAgainAfterLoss)
	o.step("round trip", exportThenImport)
	o.step("large rows", importLargeRows)
}

func numberedKeys(owner string, n int) string {
	var file strings.Builder
	file.WriteString("id,key,owner,tier\n")
	for i := range n {
		fmt.Fprintf(&file, "%s-%d,legacy_secret_%[1]s_%06[2]d,%[1]s,explorer\n", owner, i)
	}
	return file.String()
}

func (o cliUser) keysOf(owner string) []client.Key {
	o.Helper()
	return printed[[]client.Key](o, "keys list --owner", owner)
}

func importASpreadsheetsFile(o cliUser) {
	const file = "testdata/import/excel-1252.csv"
	o.says(1, "line 4: expiresAt: the date 01/02/2099 is ambiguous", "keys import", file)
	o.says(0, "would import 4 keys", "keys import --dry-run --date-order dmy", file)
	o.says(1, "code not_found", "verify old_live_4eC39HqLyjWDarjt")
	o.says(0, "Imported 4 keys and skipped 0", "keys import --date-order dmy", file)

	o.says(0, "name Zoë’s café owner acme tier builder scopes read write", "verify old_live_4eC39HqLyjWDarjt")
	o.says(1, "code revoked", "verify old_live_9bQ71MnZxkPEfuvw")
	o.says(1, "code disabled", "verify old_live_Lm20XcVb8NqTy5Rw")
	o.says(1, "code expired", "verify old_live_Qw83ErTy1UiOp6As")
	key := o.keysOf("acme")[0]
	if key.Prefix != "old_li" || key.ExpiresAt.String() != "2099-02-01T00:00:00.000Z" {
		o.Errorf("imported %+v", key)
	}

	o.exits(0, "keys revoke", key.ID)
	o.says(0, "Imported 0 keys and skipped 4", "keys import --date-order dmy", file)
	o.says(1, "code revoked", "verify old_live_4eC39HqLyjWDarjt")
}

func importWithBadRows(o cliUser) {
	file := numberedKeys("bad", 1500) + "x1,legacy_secret_of_gold,bad,gold\nx2,,bad,\nbad-0,legacy_secret_clashing,bad,\n"
	stdout, stderr := o.piping(file).exits(1, "keys import - --json")
	for _, want := range []string{"line 1502: tier", "line 1503: the row has neither", "line 1504: id: line 2 has the same id", "3 bad rows"} {
		if !strings.Contains(stderr, want) {
			o.Errorf("the errors lack %q:\n%s", want, stderr)
		}
	}
	if !strings.Contains(stdout, `"badRows": 3`) || strings.Contains(stdout+stderr, "legacy_secret") {
		o.Errorf("it printed\n%s%s", stdout, stderr)
	}
	if keys := o.keysOf("bad"); len(keys) != 0 {
		o.Errorf("%d keys were written", len(keys))
	}
}

func importAgainAfterLoss(o cliUser) {
	o.piping(numberedKeys("many", 700)).says(0, "Imported 700 keys", "keys import -")

	// Three batches are checked, and then the answer to the second write is lost.
	var requests atomic.Int32
	lossy, kept := o.lossyProxy(o.urls[0], func(*http.Request) bool { return requests.Add(1) == 5 })
	o.with("KEYTOLL_URL="+lossy).piping(numberedKeys("many", 2500)).exits(0, "keys import -")
	keys := o.keysOf("many")
	if len(kept) != 1 || len(keys) != 2500 || keys[2499].ID != "many-2499" {
		o.Errorf("there are %d keys, after %d lost answers", len(keys), len(kept))
	}
	o.says(0, "id many-1500", "verify legacy_secret_many_001500")
}

func importLargeRows(o cliUser) {
	var file strings.Builder
	n := 0
	for ; file.Len() <= client.MaxImportBytes; n++ {
		fmt.Fprintf(&file, `{"key":"large_%d","owner":"large","metadata":{"note":%q}}`+"\n", n, strings.Repeat("<", 15_000))
	}
	o.piping(file.String()).says(0, fmt.Sprintf("Imported %d keys", n), "keys import -")
}

func exportThenImport(o cliUser) {
	const keyspace = "keyspaces put tiered --default-tier builder"
	o.exits(0, keyspace)
	formula := printed[client.IssuedKey](o, `keys create --keyspace tiered --name =1+1 --limit credits=9/total --scope a,b --allowed-ip ::1,10.0.0.0/8 --metadata {"a":"<;=1>"} --expires 30d --owner`, " 'odd\n")
	o.exits(0, "keys update --clear tier", formula.ID)
	revoked := printed[client.IssuedKey](o, "keys create --metadata", `{"html":"`+strings.Repeat("<&>", 2000)+`"}`)
	o.exits(0, "keys revoke", revoked.ID)
	first := printed[client.IssuedKey](o, "keys create --name 'quoted")
	second := printed[client.IssuedKey](o, "keys rotate", first.ID)
	third := printed[client.IssuedKey](o, "keys rotate --grace 1h", first.ID)
	o.exits(0, "verify", third.Secret)
	o.exits(0, "keys get", first.ID) // settles the last use
	want, _ := o.exits(0, "keys export --json")

	for _, name := range []string{"keys.csv", "keys.jsonl"} {
		path := filepath.Join(o.TempDir(), name)
		o.says(0, fmt.Sprintf("Exported %d keys", strings.Count(want, "\n")), "keys export", path)
		file, err := os.ReadFile(path)
		if err != nil || strings.Contains(string(file), third.Secret) || strings.Contains(string(file), ",'=1+1,") != (name == "keys.csv") {
			o.Errorf("%s holds a secret or a formula, or cannot be read: %v", name, err)
		}

		fresh, _ := newCLIUser(o.T, 1)
		fresh.exits(0, keyspace)
		fresh.exits(0, "keys import", path)
		if got, _ := fresh.exits(0, "keys export --json"); got != want {
			o.Errorf("the keys differ after the trip through %s; the last are\n%s\nwant\n%s", name, got[max(len(got)-1500, 0):], want[len(want)-1500:])
		}
		if key := printed[client.Key](fresh, "keys get", formula.ID); *key.Name != "=1+1" || *key.Owner != " 'odd\n" || key.Tier != nil {
			o.Errorf("%s gave %+v", name, key)
		}
		fresh.piping("key\n"+first.Secret).says(0, "Imported 0 keys and skipped 1", "keys import -")
		fresh.exits(1, "verify", first.Secret)
		fresh.exits(0, "verify", second.Secret)
		fresh.exits(0, "verify", third.Secret)
		fresh.says(1, "code revoked", "verify", revoked.Secret)
	}
}
