package datadir

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
)

// checkFormat comes before anything is touched, and reads only the one field
// that every later layout will keep. Other faults are left to prepare.
func checkFormat(path string) error {
	var id struct {
		Format int `json:"format"`
	}
	text, _ := os.ReadFile(filepath.Join(path, identityFile))
	if json.Unmarshal(text, &id) == nil && id.Format > format {
		return fmt.Errorf("the data folder %s has format %d and this node knows up to %d; it was written by a later release of Keytoll: upgrade this node", path, id.Format, format)
	}
	return nil
}
