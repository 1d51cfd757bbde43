package datadir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// lockTimeout keeps Bolt from waiting for ever on another process.
const lockTimeout = 300 * time.Millisecond

const (
	logFile    = "raft.db"
	scratchDir = "scratch"
)

// OpenExisting is Open for a folder that is some node's already. An empty name matches any.
func OpenExisting(path, name string, log hclog.Logger) (*Dir, error) {
	if _, err := os.Stat(filepath.Join(path, identityFile)); err != nil {
		return nil, fmt.Errorf("%s is not a Keytoll data folder: %w", path, err)
	}
	return Open(path, name, log)
}

// Open locks a folder on this machine's disk, and loads it.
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
	snapshots, err := openSnapshots(path, log)
	if err != nil {
		_ = store.Close()
		return nil, err
	}
	return Load(Disk{Path: path, Log: store, Snapshots: snapshots, Files: folder(path)}, name)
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

func openSnapshots(path string, log hclog.Logger) (raft.SnapshotStore, error) {
	// Raft never removes a snapshot that a crash left half written.
	leftovers, _ := filepath.Glob(filepath.Join(path, "snapshots", "*.tmp"))
	for _, leftover := range append(leftovers, filepath.Join(path, scratchDir)) {
		if err := os.RemoveAll(leftover); err != nil {
			return nil, err
		}
	}
	// One snapshot: the log does not reach back to an older one.
	snapshots, err := raft.NewFileSnapshotStoreWithLogger(path, 1, log)
	if err != nil {
		return nil, fmt.Errorf("cannot open the snapshots in %s: %w", path, err)
	}
	return snapshots, nil
}

// folder is Files in a directory.
type folder string

func (f folder) Read(name string) ([]byte, error) { return os.ReadFile(filepath.Join(string(f), name)) }
func (f folder) Remove(name string) error         { return os.RemoveAll(filepath.Join(string(f), name)) }

func (f folder) Replace(name string, data []byte) error {
	file, err := f.createTemp()
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	if err := os.Rename(file.Name(), filepath.Join(string(f), name)); err != nil {
		return err
	}
	dir, err := os.Open(string(f))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (f folder) Scratch() (Scratch, error) {
	file, err := f.createTemp()
	if err != nil {
		return nil, err
	}
	return scratchFile{file}, nil
}

func (f folder) createTemp() (*os.File, error) {
	dir := filepath.Join(string(f), scratchDir)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	return os.CreateTemp(dir, "")
}

type scratchFile struct{ *os.File }

func (f scratchFile) Close() error { return errors.Join(f.File.Close(), os.Remove(f.Name())) }
