package remote

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/keyfile"
)

func drain(t *testing.T, in *importInput) (keys []client.PortableKey) {
	t.Helper()
	for {
		row, err := in.next()
		if errors.Is(err, io.EOF) {
			return keys
		}
		if err != nil {
			t.Fatal(err)
		}
		keys = append(keys, row.Key)
	}
}

func TestTheSpoolIsPrivateAndHoldsNoSecret(t *testing.T) {
	const secret = "sk_live_4eC39HqLyjWDarjtT1zdp7dc"
	in, err := openImport("-", strings.NewReader("key;expires\n"+secret+";01/02/2030\n"), keyfile.Options{DateOrder: keyfile.DayFirst}, true)
	if err != nil {
		t.Fatal(err)
	}
	defer in.close()
	first := drain(t, in)
	if err := in.rewind(); err != nil {
		t.Fatal(err)
	}
	if second := drain(t, in); len(second) != 1 || second[0].Hash != first[0].Hash || second[0].ExpiresAt.String() != "2030-02-01T00:00:00.000Z" {
		t.Errorf("the second pass gave %+v", second)
	}
	spooled, err := io.ReadAll(io.NewSectionReader(in.spool, 0, 1<<20))
	if err != nil || !strings.Contains(string(spooled), first[0].Hash) || strings.Contains(string(spooled), secret[8:]) {
		t.Errorf("the spool holds %s, %v", spooled, err)
	}
	if info, err := in.spool.Stat(); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the spool is %v, %v", info, err)
	}
}

func TestAFileThatChangesAfterItsCheckIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys.csv")
	save := func(content string) {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	save("key\nfirst\n")
	in, err := openImport(path, nil, keyfile.Options{}, true)
	if err != nil {
		t.Fatal(err)
	}
	defer in.close()
	drain(t, in)
	save("key\nfirst\nunchecked\n")
	if err := in.rewind(); err == nil || !strings.Contains(err.Error(), "changed") {
		t.Errorf("got %v", err)
	}
}

func TestJSONBoundIsNeverTooSmall(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		costly := rapid.Map(rapid.IntRange(0, 40), func(n int) string { return strings.Repeat("\x01", n) })
		text := func() string { return costly.Draw(t, "text") }
		now := client.At(time.Now())
		k := client.PortableKey{
			ID: text(), Hash: text(), Keyspace: text(), Prefix: text(), Name: text(), Owner: text(), Tier: new(text()), Enabled: new(false),
			CreatedBy: text(), CreatedByName: text(), CreatedAt: now, ExpiresAt: now, RevokedAt: now, LastUsedAt: now, Metadata: []byte(`{}`),
		}
		for range rapid.IntRange(0, 30).Draw(t, "items") {
			k.Scopes, k.AllowedIPs = append(k.Scopes, text()), append(k.AllowedIPs, text())
			k.Limits = append(k.Limits, client.Limit{Name: text(), Limit: -1 << 63, Window: text()})
			k.Usage = append(k.Usage, client.PortableUsage{Name: text(), Used: -1 << 63, ResetAt: now})
			k.FormerHashes = append(k.FormerHashes, client.FormerSecret{Hash: text(), Until: *now})
		}
		body, err := json.Marshal(client.ImportRequest{Keys: []client.PortableKey{k}, DryRun: true})
		if err != nil || len(body) >= jsonBound(&k) {
			t.Fatalf("the request has %d bytes, and the bound is %d; %v", len(body), jsonBound(&k), err)
		}
	})
}
