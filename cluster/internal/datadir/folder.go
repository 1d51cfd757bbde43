package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/hashicorp/go-hclog"

	"github.com/keytoll/keytoll/cluster/internal/datadir/boltlog"
)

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

// Open locks a folder on this machine's disk, checks all of it, and loads it.
func Open(path, name string, log hclog.Logger) (*Dir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the data folder; pass a --data-dir that this user may write: %w", err)
	}
	// The identity comes first, so that a later release's files are not touched.
	files := folder(path)
	id, sealed, err := readIdentity(files, path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	store, err := boltlog.Open(filepath.Join(path, logFile), boltlog.Expect{Used: id.ID != "", Sealed: sealed}, log)
	if errors.Is(err, boltlog.ErrLocked) {
		return nil, fmt.Errorf("the data folder %s is locked by another Keytoll process; stop that one, or pass another --data-dir", path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the log in %s: %w", path, err)
	}
	snapshots := newSnapshotStore(path, sealed, log)
	if err := snapshots.check(); err != nil {
		_ = store.Close()
		return nil, fmt.Errorf("cannot load the data in %s: %w", path, err)
	}
	return load(Disk{Path: path, Log: store, Snapshots: snapshots, Files: files}, name, func() error {
		if err := errors.Join(files.Remove(scratchDir), snapshots.prepare(), store.Seal()); err != nil {
			return fmt.Errorf("cannot write to the data folder %s: %w", path, err)
		}
		return nil
	})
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
