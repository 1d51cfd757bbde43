package acceptance

import (
	"crypto/sha256"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// wantOutput checks a command's exit code, and that it printed all of those words.
func wantOutput(t *testing.T, got testbed.Output, code int, words ...string) {
	t.Helper()
	if got.Code != code {
		t.Fatalf("got %+v, want exit code %d", got, code)
	}
	for _, word := range words {
		if !strings.Contains(got.Out+got.Err, word) {
			t.Errorf("%+v lacks %q", got, word)
		}
	}
}

func TestBackupMovesToAnEmptyCluster(t *testing.T) {
	t.Parallel()
	source := testbed.Start(t, testbed.Options{})
	n, file := source.Nodes[0], filepath.Join(t.TempDir(), "keytoll.backup")
	n.Must(http.StatusOK, http.MethodPut, "/v1/tiers/builder", daily(2000))
	counted, busy, revoked := n.CreateKey(`{"tier": "builder"}`), n.CreateKey("{}"), n.CreateKey("{}")
	n.Must(http.StatusNoContent, http.MethodDelete, "/v1/keys/"+revoked.ID, "")

	stop := keepChecking(source.Nodes, busy.Secret)
	spend(t, source.Nodes, counted.Secret, 700) // the nodes still hold allowance, and have usage to report
	wantOutput(t, testbed.Run(t, source.ClientEnv(), "backup", file), 0, "checksum verified", "keys revoked after now would work again")
	wantAllPassed(t, stop)
	source.Each((*testbed.Node).Kill)

	saved, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	for _, secret := range []string{counted.Secret, busy.Secret, revoked.Secret, testbed.RootToken, testbed.ClusterSecret} {
		if strings.Contains(string(saved), secret) {
			t.Error("the backup holds a secret")
		}
	}

	target := testbed.Start(t, testbed.Options{})
	wantOutput(t, testbed.Run(t, target.ClientEnv(), "restore", file), 0, "Restored 3 keys", "keys revoked since then work again")
	wantCode(t, target.Nodes, revoked.Secret, client.CodeRevoked)
	wantUsage(t, target.Nodes[1], counted.ID, 700, 0)
	if got := spend(t, target.Nodes, counted.Secret, 1400); got != 1300 {
		t.Errorf("%d more passed, want 1300", got)
	}

	target.Each((*testbed.Node).Stop)
	target.Add()
	target.StartAll()
	wantUsage(t, target.Nodes[3], counted.ID, 2000, 0)
	wantEqualStates(t, target.Nodes[0])
}

func TestRestoreReplacesKeysOnlyByForce(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{})
	n, file := c.Nodes[0], filepath.Join(t.TempDir(), "keytoll.backup")
	earlier := n.CreateKey(daily(100_000))
	spend(t, c.Nodes, earlier.Secret, 50)
	wantOutput(t, testbed.Run(t, c.ClientEnv(), "backup", file), 0)
	spend(t, c.Nodes, earlier.Secret, 50)
	n.Must(http.StatusNoContent, http.MethodDelete, "/v1/keys/"+earlier.ID, "")
	later := n.CreateKey("{}")
	wantUnchanged := func(t *testing.T) {
		t.Helper()
		wantCode(t, c.Nodes, earlier.Secret, client.CodeRevoked)
		wantCode(t, c.Nodes, later.Secret, client.CodeValid)
	}

	wantOutput(t, testbed.Run(t, c.ClientEnv(), "restore", file), 1, "--force")
	wantUnchanged(t)

	good, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	body := good[:len(good)-sha256.Size]
	sealed := func(body []byte) []byte {
		sum := sha256.Sum256(body)
		return slices.Concat(body, sum[:])
	}
	changed := func(data []byte, at int) []byte {
		data = slices.Clone(data)
		data[at]++
		return data
	}
	for _, bad := range []struct {
		name, reason string
		data         []byte
	}{
		{"empty", "damaged", nil},
		{"cut in half", "damaged", good[:len(good)/2]},
		{"one byte short", "damaged", good[:len(good)-1]},
		{"one byte changed", "damaged", changed(good, len(good)/2)},
		{"one byte longer", "damaged", slices.Concat(good, []byte{'\n'})},
		{"another kind of file", "damaged", []byte("id,name\n1,ci\n")},
		{"cut, with a true checksum", "damaged", sealed(body[:len(body)/2])},
		{"from a later release", "later release", sealed(changed(body, len("KEYTOLL")))},
	} {
		t.Run(bad.name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "bad.backup")
			if err := os.WriteFile(path, bad.data, 0o600); err != nil {
				t.Fatal(err)
			}
			wantOutput(t, testbed.Run(t, c.ClientEnv(), "restore", "--force", path), 1, bad.reason)
			// The node must not rely on the command's own check.
			r := n.Admin(http.MethodPost, "/v1/restore?force=true", string(bad.data))
			if r.Status != http.StatusUnprocessableEntity || !strings.Contains(r.Body, bad.reason) {
				t.Errorf("the node answers %s", r)
			}
			wantUnchanged(t)
		})
	}

	absent := c.Follower()
	absent.Stop()
	wantOutput(t, testbed.Run(t, c.ClientEnv(), "restore", "--force", file), 0, "Restored 1 key")
	c.StartAll()
	wantUsage(t, absent, earlier.ID, 50, 0)
	wantCode(t, c.Nodes, earlier.Secret, client.CodeValid)
	wantCode(t, c.Nodes, later.Secret, client.CodeNotFound)
	wantEqualStates(t, n)
}
