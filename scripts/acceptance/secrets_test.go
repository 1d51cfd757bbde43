package acceptance

import (
	"bytes"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestNoSecretIsStored(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Flags: []string{"--log-level", "debug", "--snapshot-entries", "8"}})
	n := c.Follower()
	const visible = "a-name-that-is-stored"
	key := n.CreateKey(`{"name": "` + visible + `", "tier": "builder"}`)
	operator := n.CreateKey(`{"keyspace": "operator", "scopes": ["admin"]}`)
	rotated := testbed.Decode[client.IssuedKey](t, n.Send(http.MethodPost, "/v1/keys/"+key.ID+"/rotate", `{"grace": "1h"}`,
		"Authorization: Bearer "+operator.Secret, "Idempotency-Key: once"), http.StatusOK)
	spend(t, c.Nodes, key.Secret, 30)
	n.Send(http.MethodGet, "/v1/forward-auth/default?key="+key.Secret, "", "X-API-Key: "+rotated.Secret)
	n.Must(http.StatusNoContent, http.MethodPost, "/v1/keys/revoke", `{"key": "`+rotated.Secret+`"}`)
	testbed.Eventually(t, func() error {
		if n.Metric("keytoll_raft_snapshots_total") < 1 {
			return errors.New("there is no snapshot to search yet")
		}
		return nil
	})

	places := map[string][]byte{}
	for _, path := range []string{"/metrics", "/v1/audit", "/v1/backup", "/v1/keys", "/v1/keys/export", "/v1/cluster"} {
		places[path] = []byte(n.Must(http.StatusOK, http.MethodGet, path, "").Body)
	}
	places["an error"] = []byte(n.Admin(http.MethodPost, "/v1/keys/revoke", `{"key": ["`+key.Secret+`"]`).Body)
	c.Each((*testbed.Node).Stop)
	err := filepath.WalkDir(c.Dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			places[path], err = os.ReadFile(path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}

	found := 0
	for place, content := range places {
		found += min(bytes.Count(content, []byte(visible)), 1)
		for _, secret := range []string{key.Secret, rotated.Secret, operator.Secret, testbed.RootToken, testbed.ClusterSecret} {
			if bytes.Contains(content, []byte(secret[len(secret)-16:])) {
				t.Errorf("%s holds a secret", place)
			}
		}
	}
	if found < 6 { // three answers, and each node's data
		t.Errorf("the search found the key's name in only %d places, so it could miss a secret", found)
	}
}
