package datadir

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"go.etcd.io/bbolt"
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

const rejoinAdvice = "if other nodes are healthy, empty the folder to rejoin as a new node"

// checkLength catches a log that was cut short, as by an interrupted copy.
// Bolt maps the file, and would crash on the missing pages.
func checkLength(path string) error {
	info, err := os.Stat(path)
	if err != nil || info.Size() == 0 {
		return nil // it is new, or opening it will say what is wrong
	}
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, Timeout: lockTimeout})
	if err != nil {
		return err
	}
	defer func() { _ = db.Close() }()
	if info, err = os.Stat(path); err != nil { // again, now that nothing can write it
		return err
	}
	return db.View(func(tx *bbolt.Tx) error {
		if info.Size() < tx.Size() {
			return fmt.Errorf("%s has %d of its %d bytes; %s", logFile, info.Size(), tx.Size(), rejoinAdvice)
		}
		return nil
	})
}

// checkNoGap catches a missing snapshot, on which Raft would panic.
func (d *Dir) checkNoGap() error {
	snapshots, err := d.Snapshots.List()
	if err != nil {
		return err
	}
	var covered uint64
	if len(snapshots) > 0 {
		covered = snapshots[0].Index
	}
	first, err := d.Log.FirstIndex()
	if err == nil && first > covered+1 {
		return fmt.Errorf("the log starts at entry %d, and the snapshot of those before it is gone; %s", first, rejoinAdvice)
	}
	return err
}
