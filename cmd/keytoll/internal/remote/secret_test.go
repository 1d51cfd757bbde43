package remote

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSecret(t *testing.T) {
	file := func(content string) string {
		path := filepath.Join(t.TempDir(), "secret")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	for _, c := range []struct{ value, path, want, wantErr string }{
		{},
		{value: " hunter2\n", want: "hunter2"},
		{path: file("\uFEFFhunter2\r\n"), want: "hunter2"},
		{value: "hunter2", path: file("hunter2"), wantErr: "both KEYTOLL_X and KEYTOLL_X_FILE"},
		{path: file("\n"), wantErr: "it is empty"},
		{path: file(strings.Repeat("x", maxSecretBytes+1)), wantErr: "too long"},
		{path: "hunter2", wantErr: "KEYTOLL_X_FILE"},
	} {
		t.Setenv("KEYTOLL_X", c.value)
		t.Setenv("KEYTOLL_X_FILE", c.path)
		got, err := Secret("KEYTOLL_X")
		if got != c.want || (err != nil) != (c.wantErr != "") || err != nil && (!strings.Contains(err.Error(), c.wantErr) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%+v gave %q, %v", c, got, err)
		}
	}
}
