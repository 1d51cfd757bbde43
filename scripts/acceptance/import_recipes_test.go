package acceptance

import (
	"encoding/base64"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// recipe is the manual's own command for a sample, and a copy of the sample that was last changed at exported.
func (o cliUser) recipe(sample string, exported time.Time) (command, path string) {
	o.Helper()
	must := func(err error) {
		if err != nil {
			o.Fatal(err)
		}
	}
	manual, err := os.ReadFile("../../docs/import.md")
	must(err)
	flags := regexp.MustCompile(`(?m)^keytoll keys import ` + regexp.QuoteMeta(sample) + ` (.*)$`).FindSubmatch(manual)
	if flags == nil {
		o.Fatalf("the manual has no recipe for %s", sample)
	}
	content, err := os.ReadFile("testdata/import/" + sample)
	must(err)
	path = filepath.Join(o.TempDir(), sample)
	must(os.WriteFile(path, content, 0o600))
	must(os.Chtimes(path, exported, exported))
	return "keys import " + string(flags[1]), path
}

func tykToken(id string) string {
	return base64.StdEncoding.EncodeToString([]byte(`{"org":"5e9d","id":"` + id + `","h":"sha256"}`))
}

func TestMovingIn(t *testing.T) {
	t.Parallel()
	o, _ := newCLIUser(t, 1)
	o.step("the recipes", followTheRecipes)
	o.step("hashes that cannot be keys", importStoredHashes)
	o.step("usage", importUsage)
}

func followTheRecipes(o cliUser) {
	const far, kongConsumer = "2099-01-01T00:00:00.000Z", "7c1f6a52-93d4-4b0e-8a27-5e9d3c41b680"
	exported := time.Now().Add(-time.Hour).Truncate(time.Second)
	api := o.client(o.urls)
	// Each secret gives its owner and expiry if it passes, and otherwise the refusal's code.
	for sample, wants := range map[string]map[string]string{
		"kong.json": {
			"KongLive7Rq2Vx9Tm4Bz6Hc1Wn8Jd3Ys": kongConsumer + " " + client.At(exported.Add(24*time.Hour)).String(),
			"KongLasting5Pw8Ne2Gu7Xa4Lk9Fr6Zt": kongConsumer, "KongExpired3Dy6Ms1Qh8Cv5Ub2Ek7Ao": "expired",
		},
		"aws.json":        {"AwsLive4Tn7Yc2Rk9Wd5Hq8Zm1Xf6Bv3Js0Lg7Pe": "acme", "AwsDisabled8Ku3Ne6Sa1Gy4Vo9Ct2Mi7Db5Fw0R": "disabled"},
		"tyk.jsonl":       {tykToken("live"): "acme " + far, tykToken("lasting"): "acme", tykToken("disabled"): "disabled", tykToken("expired"): "expired"},
		"unkey.tsv":       {"uk_3ZkP9w_live": "acme " + far, "uk_3ZkP9w_revoked": "revoked", "uk_3ZkP9w_disabled": "disabled", "uk_3ZkP9w_spent": "quota_exceeded"},
		"litellm.csv":     {"sk-Lt8Qx2_live": "acme " + far, "sk-Lt8Qx2_blocked": "disabled", "sk-Lt8Qx2_team": "disabled", "sk-Lt8Qx2_expired": "expired"},
		"better-auth.csv": {"bAuthWq_live": "acme " + far, "bAuthWq_disabled": "disabled", "bAuthWq_expired": "expired", "bAuthWq_spent": "quota_exceeded"},
	} {
		command, path := o.recipe(sample, exported)
		preview, notes := o.exits(0, command, path, "--dry-run")
		if strings.Count(preview, "\n") != len(wants)+3 || !strings.Contains(preview, " active ") {
			o.Errorf("the dry run of %s printed\n%s", sample, preview)
		}
		o.exits(0, command, path)
		for secret, want := range wants {
			d, err := api.Verify(o.Context(), client.VerifyRequest{Key: secret})
			if err != nil {
				o.Fatal(err)
			}
			got := d.Code
			if d.Valid {
				if got = *d.Key.Owner; d.Key.ExpiresAt != nil {
					got += " " + d.Key.ExpiresAt.String()
				}
			}
			if got != want || strings.Contains(preview+notes, secret) {
				o.Errorf("%s: %s gives %q, want %q; the dry run printed\n%s%s", sample, secret, got, want, preview, notes)
			}
		}
	}
}

func importStoredHashes(o cliUser) {
	tyk, _ := o.recipe("tyk.jsonl", time.Now())
	o.says(1, "look like MurmurHash: Keytoll can check only the SHA-256 of the whole key", tyk, "testdata/import/tyk-murmur.jsonl")
	o.says(1, "start is not how it starts", "keys import testdata/import/better-auth.csv --ignore-unknown")
	o.says(1, "code not_found", "verify ZBFC7MODRSTerxjO2dP6rJ8St9ox2uhYDbU1POlk_8k")
	o.says(0, `Warning: The column "blocked" was passed over`, "keys import testdata/import/litellm.csv --dry-run --column token=hash --ignore-column blocked")
}

func importUsage(o cliUser) {
	const file = "key,owner,limits,usage\nspender_one,spender,credits=10/total daily=50/day,9\nspender_two,spender,,3\n"
	o.piping(file).says(0, "Warning: Usage was passed over in 2 rows", "keys import - --dry-run")
	o.piping(file).says(0, "Warning: The usage of 1 key counts against nothing", "keys import - --with-usage")
	o.exits(0, "verify spender_one")
	o.says(1, "code quota_exceeded", "verify spender_one")

	exported, _ := o.exits(0, "keys export --owner spender --with-usage")
	old := testbed.Start(o.T, testbed.Options{Nodes: 1, Flags: []string{"--max-format", "1"}})
	moved := o.piping(exported).with("KEYTOLL_URL=" + old.URLs()[0])
	moved.says(1, "usage needs format 2", "keys import - --with-usage")

	id := o.keysOf("spender")[0].ID
	o.exits(0, "keys revoke", id)
	o.exits(0, "keys purge", id)
	o.piping(exported).says(0, "Imported 1 key and skipped 1", "keys import - --with-usage")
	o.says(1, "code quota_exceeded", "verify spender_one")
}
