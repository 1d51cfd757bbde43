// Package datadir is a node's data folder: its identity, Raft's log and
// snapshots, and the Settles that it could not send before it stopped.
package datadir

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// format is the version of the folder's layout.
const format = 1

// lockTimeout keeps Bolt from waiting for ever on another process.
const lockTimeout = 300 * time.Millisecond

const (
	identityFile = "node.json"
	logFile      = "raft.db"
	scratchDir   = "scratch"
)

// Identity is who a node is. An id is never used again once its disk is gone.
type Identity struct {
	Format  int    `json:"format"`
	ID      string `json:"id"`
	Cluster string `json:"cluster,omitempty"`
	Boots   uint64 `json:"boots"`
}

// NameOf returns the name in a node's id.
func NameOf(id string) string {
	name, _, _ := strings.Cut(id, "/")
	return name
}

// NewClusterID returns an id that no other cluster has.
func NewClusterID() string { return strings.ToLower(rand.Text()[:16]) }

// Dir is an open, locked data folder.
type Dir struct {
	Log       *raftboltdb.BoltStore
	Snapshots raft.SnapshotStore

	path     string
	saving   sync.Mutex
	identity atomic.Pointer[Identity]
}

// OpenExisting is Open for a folder that is some node's already. An empty name matches any.
func OpenExisting(path, name string, log hclog.Logger) (*Dir, error) {
	if _, err := os.Stat(filepath.Join(path, identityFile)); err != nil {
		return nil, fmt.Errorf("%s is not a Keytoll data folder: %w", path, err)
	}
	return Open(path, name, log)
}

// Open locks a folder, and sets it up for a node of that name if it is new.
func Open(path, name string, log hclog.Logger) (*Dir, error) {
	if err := checkFormat(path); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the data folder; pass a --data-dir that this user may write: %w", err)
	}
	store, err := openLog(filepath.Join(path, logFile))
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("the data folder %s is locked by another Keytoll process; stop that one, or pass another --data-dir", path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the log in %s: %w", path, err)
	}
	d := &Dir{Log: store, path: path}
	if err := d.prepare(name, log); err != nil {
		_ = store.Close()
		return nil, err
	}
	return d, nil
}

func openLog(path string) (*raftboltdb.BoltStore, error) {
	if err := checkLength(path); err != nil {
		return nil, err
	}
	return raftboltdb.New(raftboltdb.Options{
		Path: path,
		// The free list is rebuilt on opening. Entries are always synced.
		BoltOptions: &bbolt.Options{Timeout: lockTimeout, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType},
	})
}

func (d *Dir) prepare(name string, log hclog.Logger) (err error) {
	// Raft never removes a snapshot that a crash left half written.
	leftovers, _ := filepath.Glob(filepath.Join(d.path, "snapshots", "*.tmp"))
	for _, path := range append(leftovers, filepath.Join(d.path, scratchDir)) {
		if err := os.RemoveAll(path); err != nil {
			return err
		}
	}
	// One snapshot: the log does not reach back to an older one.
	if d.Snapshots, err = raft.NewFileSnapshotStoreWithLogger(d.path, 1, log); err != nil {
		return fmt.Errorf("cannot open the snapshots in %s: %w", d.path, err)
	}
	used, err := raft.HasExistingState(d.Log, d.Log, d.Snapshots)
	if err != nil {
		return fmt.Errorf("cannot read the log in %s: %w", d.path, err)
	}

	var id Identity
	switch text, err := os.ReadFile(filepath.Join(d.path, identityFile)); {
	case errors.Is(err, fs.ErrNotExist) && !used:
		id = Identity{Format: format, ID: name + "/" + strings.ToLower(rand.Text()[:10])}
	case err != nil:
		return fmt.Errorf("the data folder has a log but no identity; empty it to rejoin as a new node: %w", err)
	case json.Unmarshal(text, &id) != nil || id.ID == "":
		return fmt.Errorf("%s in %s is damaged; empty the folder to rejoin as a new node", identityFile, d.path)
	case name != "" && NameOf(id.ID) != name:
		return fmt.Errorf("the data folder %s belongs to node %q; pass --name %[2]s, or another --data-dir", d.path, NameOf(id.ID))
	case id.Cluster != "" && !d.isMarked():
		// It would vote without remembering what it had promised.
		return fmt.Errorf("the log in %s is gone but %s is not; empty the folder to rejoin as a new node", d.path, identityFile)
	}
	if err := d.checkNoGap(); err != nil {
		return fmt.Errorf("cannot load the data in %s: %w", d.path, err)
	}
	d.identity.Store(&id)
	return d.Log.Set([]byte(identityFile), []byte(id.ID))
}

// isMarked reports whether this log file has been opened before.
func (d *Dir) isMarked() bool {
	_, err := d.Log.Get([]byte(identityFile))
	return err == nil
}

// Identity returns who the node is.
func (d *Dir) Identity() Identity { return *d.identity.Load() }

// Update changes the identity, on disk first.
func (d *Dir) Update(change func(*Identity)) (Identity, error) {
	d.saving.Lock()
	defer d.saving.Unlock()
	id := d.Identity()
	change(&id)
	text, err := json.Marshal(id)
	if err == nil {
		err = d.replace(identityFile, append(text, '\n'))
	}
	if err != nil {
		return d.Identity(), fmt.Errorf("cannot save the node's identity: %w", err)
	}
	d.identity.Store(&id)
	return id, nil
}

// Scratch returns a new file that the next start removes if the caller has not.
func (d *Dir) Scratch() (*os.File, error) {
	dir := filepath.Join(d.path, scratchDir)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	return os.CreateTemp(dir, "")
}

// replace writes a file so that a crash leaves the old one or the new one.
func (d *Dir) replace(name string, data []byte) error {
	f, err := d.Scratch()
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	if err := os.Rename(f.Name(), filepath.Join(d.path, name)); err != nil {
		return err
	}
	dir, err := os.Open(d.path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// Close unlocks the folder.
func (d *Dir) Close() error { return d.Log.Close() }
