// Package datadir is a node's data folder: its identity, Raft's log and
// snapshots, and the Settles that it could not send before it stopped.
package datadir

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync/atomic"

	"github.com/hashicorp/raft"
)

// format is the version of the folder's layout.
const format = 1

const identityFile = "node.json"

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

// Disk is the storage under a Dir. Every write to it is synced before it returns.
type Disk struct {
	Path      string
	Log       Log
	Snapshots raft.SnapshotStore
	Files     Files
}

// Log holds Raft's entries, term and vote.
type Log interface {
	raft.LogStore
	raft.StableStore
	io.Closer
}

// Files holds a folder's small files.
type Files interface {
	// Read fails with fs.ErrNotExist if there is no such file.
	Read(name string) ([]byte, error)
	// Replace writes a file so that a crash leaves the old one or the new one.
	Replace(name string, data []byte) error
	Remove(name string) error
	Scratch() (Scratch, error)
}

// Scratch is a file that is removed when it is closed, or else at the next start.
type Scratch interface {
	io.WriteCloser
	io.ReaderAt
}

// Dir is an open, locked data folder.
type Dir struct {
	Disk

	saving   chan struct{} // a lock that a simulation can wait on
	identity atomic.Pointer[Identity]
}

// Load takes a disk over, and sets it up for a node of that name if it is new.
// An empty name matches any.
func Load(disk Disk, name string) (*Dir, error) {
	d := &Dir{Disk: disk, saving: make(chan struct{}, 1)}
	if err := d.load(name); err != nil {
		_ = d.Close()
		return nil, err
	}
	return d, nil
}

func (d *Dir) load(name string) error {
	used, err := raft.HasExistingState(d.Log, d.Log, d.Snapshots)
	if err != nil {
		return fmt.Errorf("cannot read the log in %s: %w", d.Path, err)
	}

	var id Identity
	switch text, err := d.Files.Read(identityFile); {
	case errors.Is(err, fs.ErrNotExist) && !used:
		id = Identity{Format: format, ID: name + "/" + strings.ToLower(rand.Text()[:10])}
	case err != nil:
		return fmt.Errorf("the data folder has a log but no identity; empty it to rejoin as a new node: %w", err)
	case json.Unmarshal(text, &id) != nil || id.ID == "":
		return fmt.Errorf("%s in %s is damaged; empty the folder to rejoin as a new node", identityFile, d.Path)
	case name != "" && NameOf(id.ID) != name:
		return fmt.Errorf("the data folder %s belongs to node %q; pass --name %[2]s, or another --data-dir", d.Path, NameOf(id.ID))
	case id.Cluster != "" && !d.isMarked():
		// It would vote without remembering what it had promised.
		return fmt.Errorf("the log in %s is gone but %s is not; empty the folder to rejoin as a new node", d.Path, identityFile)
	}
	if err := d.checkNoGap(); err != nil {
		return fmt.Errorf("cannot load the data in %s: %w", d.Path, err)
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
	d.saving <- struct{}{}
	defer func() { <-d.saving }()
	id := d.Identity()
	change(&id)
	text, err := json.Marshal(id)
	if err == nil {
		err = d.Files.Replace(identityFile, append(text, '\n'))
	}
	if err != nil {
		return d.Identity(), fmt.Errorf("cannot save the node's identity: %w", err)
	}
	d.identity.Store(&id)
	return id, nil
}

// CountBoot returns a number that is higher than any before, even after a crash.
func (d *Dir) CountBoot() (uint64, error) {
	id, err := d.Update(func(id *Identity) { id.Boots++ })
	return id.Boots, err
}

// Close unlocks the folder.
func (d *Dir) Close() error { return d.Log.Close() }
