package remote

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
)

func TestAFailedWriteKeepsTheOldFile(t *testing.T) {
	dir := t.TempDir()
	path, broken := filepath.Join(dir, "backup"), errors.New("broken")
	for _, fails := range []error{nil, broken} {
		err := writeFile(path, func(w io.Writer) error {
			if fails != nil {
				_, _ = io.WriteString(w, "half")
				return fails
			}
			_, err := io.WriteString(w, "whole")
			return err
		})
		content, _ := os.ReadFile(path)
		entries, _ := os.ReadDir(dir)
		if !errors.Is(err, fails) || string(content) != "whole" || len(entries) != 1 {
			t.Errorf("got %v, the content %q and the files %v", err, content, entries)
		}
	}
}
