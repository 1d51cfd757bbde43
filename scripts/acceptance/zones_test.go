package acceptance

import (
	"archive/zip"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// kathmanduAsTokyo returns a zone database in which Tokyo has Kathmandu's rules.
func kathmanduAsTokyo(t *testing.T) string {
	t.Helper()
	root, _ := exec.Command("go", "env", "GOROOT").Output()
	archive, err := zip.OpenReader(filepath.Join(strings.TrimSpace(string(root)), "lib", "time", "zoneinfo.zip"))
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	rules, err := fs.ReadFile(archive, "Asia/Kathmandu")
	if err := errors.Join(err, archive.Close(), os.Mkdir(filepath.Join(dir, "Asia"), 0o700), os.WriteFile(filepath.Join(dir, "Asia", "Tokyo"), rules, 0o600)); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestNodesWithDifferentZoneDatabasesAgree(t *testing.T) {
	t.Parallel()
	c := testbed.New(t, testbed.Options{})
	usual, odd := c.Nodes[0], c.Nodes[1]
	odd.Env = append(odd.Env, "ZONEINFO="+kathmanduAsTokyo(t))
	c.StartAll()

	// The node that takes the first write decides, and the same cycle again changes nothing.
	for _, tried := range []struct {
		first, second *testbed.Node
		turnsAt       string
	}{{usual, odd, "15:00"}, {odd, usual, "18:15"}} {
		owner := tried.first.Name
		for _, n := range []*testbed.Node{tried.first, tried.second} {
			n.Must(http.StatusOK, http.MethodPut, "/v1/keyspaces/default/owners/"+owner, `{"tier": "builder", "cycle": {"timezone": "Asia/Tokyo"}}`)
		}
		key := usual.CreateKey(`{"owner": "` + owner + `"}`)
		for _, n := range c.Nodes {
			if d := n.Verify(client.VerifyRequest{Key: key.Secret}); !d.Valid || d.Limits[0].ResetAt.Format("15:04") != tried.turnsAt {
				t.Errorf("%s answers %+v, for a day that turns at %s", n.Name, d, tried.turnsAt)
			}
		}
	}
	wantEqualStates(t, usual)
}
