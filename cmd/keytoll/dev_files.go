package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

const devLogFile = "nodes.log"

type devSecrets struct {
	Admin   string `json:"adminToken"`
	Cluster string `json:"clusterSecret"`
	Session string `json:"sessionSecret"`
}

// loadDevSecrets makes them the first time.
func loadDevSecrets(dir string) (s devSecrets, err error) {
	path := filepath.Join(dir, "secrets.json")
	text, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, &s)
	} else if errors.Is(err, fs.ErrNotExist) {
		random := func() string { return strings.ToLower(rand.Text() + rand.Text())[:40] }
		s = devSecrets{Admin: random(), Cluster: random(), Session: random()}
		text, _ = json.MarshalIndent(s, "", "  ")
		if err = os.MkdirAll(dir, 0o700); err == nil {
			err = os.WriteFile(path, append(text, '\n'), 0o600)
		}
	}
	if err != nil {
		return s, fmt.Errorf("cannot use %s; delete it, or pass another --data-dir: %w", path, err)
	}
	return s, nil
}

// writeDevSettings writes the file that points a shell at these nodes and this binary.
func writeDevSettings(dir string, urls []string, token string) (path string, err error) {
	binary, err := os.Executable()
	if err != nil {
		return "", fmt.Errorf("find this program's folder: %w", err)
	}
	path = filepath.Join(dir, "env")
	text := fmt.Sprintf("export KEYTOLL_URL=%s\nexport KEYTOLL_TOKEN=%s\nexport PATH=%s:\"$PATH\"\n",
		shellQuoted(strings.Join(urls, ",")), shellQuoted(token), shellQuoted(filepath.Dir(binary)))
	return path, os.WriteFile(path, []byte(text), 0o600)
}

func shellQuoted(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }

func openDevLog(dir string) (*os.File, error) {
	return os.OpenFile(filepath.Join(dir, devLogFile), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
}

// sampleKey waits for the nodes, and returns a key to try. No secret is stored,
// so a sample from an earlier run gets a second one, and its first goes on working.
func sampleKey(ctx context.Context, urls []string, token string) (*client.IssuedKey, error) {
	var keytoll *client.Client
	for _, url := range urls {
		var err error
		if keytoll, err = client.New([]string{url}, token); err != nil {
			return nil, err
		}
		for err := keytoll.Ready(ctx); err != nil; err = keytoll.Ready(ctx) {
			if ctx.Err() != nil {
				return nil, err
			}
			time.Sleep(50 * time.Millisecond)
		}
	}
	const name, owner = "sample", "acme"
	earlier, err := keytoll.Keys(ctx, client.KeyFilter{Owner: owner, Status: "active"})
	if err != nil {
		return nil, err
	}
	for _, k := range earlier.Data {
		if k.Name != nil && *k.Name == name && k.Keyspace == "default" {
			return keytoll.RotateKey(ctx, k.ID, client.Rotation{Grace: "8760h"})
		}
	}
	return keytoll.CreateKey(ctx, client.NewKey{Name: name, Owner: owner, Tier: "builder"})
}
