package datadir

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/datadir/seal"
)

// These are the names in Raft's file store, but for the last.
const (
	snapshotsDir     = "snapshots"
	unfinishedSuffix = ".tmp"
	metaFile         = "meta.json"
	stateFile        = "state.bin"
	metaSumFile      = "meta.sum"
)

// snapshotStore is Raft's file store with a checksum beside each meta.json.
// That store passes over a snapshot whose meta.json it cannot read, and orders
// the rest by what theirs say. This one goes by the folders' names, and offers
// only the newest, since the log does not reach back to an older one.
type snapshotStore struct {
	root   string
	sealed bool
	// files is made when first needed, since that writes to the folder.
	files func() (*raft.FileSnapshotStore, error)
	// pruning keeps a snapshot that is being removed from looking damaged.
	pruning sync.RWMutex
}

func newSnapshotStore(root string, sealed bool, log hclog.Logger) *snapshotStore {
	return &snapshotStore{root: root, sealed: sealed, files: sync.OnceValues(func() (*raft.FileSnapshotStore, error) {
		return raft.NewFileSnapshotStoreWithLogger(root, math.MaxInt, log)
	})}
}

func (s *snapshotStore) path(names ...string) string {
	return filepath.Join(s.root, snapshotsDir, filepath.Join(names...))
}

// fault says that a snapshot is damaged, unless the system would not let it be read.
func (s *snapshotStore) fault(id string, err error) error {
	if _, isSystem := errors.AsType[*fs.PathError](err); isSystem && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return seal.Broken("the snapshot", s.path(id), err.Error())
}

// position reads a snapshot's name, which Raft makes of its term, index and time.
func position(id string) (term, index uint64, ok bool) {
	_, err := fmt.Sscanf(id, "%d-%d-", &term, &index)
	return term, index, err == nil
}

// finished returns the snapshots' names, newest first.
func (s *snapshotStore) finished() (ids []string, err error) {
	all, err := os.ReadDir(s.path())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, entry := range all {
		if _, _, ok := position(entry.Name()); ok && !strings.HasSuffix(entry.Name(), unfinishedSuffix) {
			ids = append(ids, entry.Name())
		}
	}
	slices.SortFunc(ids, func(a, b string) int {
		termA, indexA, _ := position(a)
		termB, indexB, _ := position(b)
		return cmp.Or(cmp.Compare(termB, termA), cmp.Compare(indexB, indexA), cmp.Compare(b, a))
	})
	return ids, nil
}

// readMeta returns a meta.json and its checksum. That leaves out the size and
// the CRC, which come last and are checked against state.bin.
func (s *snapshotStore) readMeta(dir string) (meta raft.SnapshotMeta, sum []byte, err error) {
	text, err := os.ReadFile(s.path(dir, metaFile))
	if err != nil {
		return meta, nil, err
	}
	if json.Unmarshal(text, &meta) != nil || meta.Version != 1 {
		return meta, nil, errors.New(metaFile + " cannot be parsed")
	}
	head, _, _ := bytes.Cut(text, []byte(`,"Size":`))
	return meta, fmt.Appendf(nil, "%016x\n", seal.Sum(head)), nil
}

func (s *snapshotStore) sealMeta(dir string) error {
	_, sum, err := s.readMeta(dir)
	if err != nil {
		return err
	}
	files := folder(s.path(dir)) // it may be on a disk of its own
	return errors.Join(files.Replace(metaSumFile, sum), files.Remove(scratchDir))
}

func (s *snapshotStore) checkedMeta(id string) (*raft.SnapshotMeta, error) {
	meta, sum, err := s.readMeta(id)
	if err != nil {
		return nil, err
	}
	stored, err := os.ReadFile(s.path(id, metaSumFile))
	if err != nil && (s.sealed || !errors.Is(err, fs.ErrNotExist)) {
		return nil, err
	}
	if term, index, _ := position(id); err == nil && !bytes.Equal(stored, sum) || meta.ID != id || meta.Term != term || meta.Index != index {
		return nil, errors.New(metaFile + " fails its checksum")
	}
	state, err := os.Stat(s.path(id, stateFile))
	if err == nil && state.Size() != meta.Size {
		err = fmt.Errorf("%s has %d bytes, not %d", stateFile, state.Size(), meta.Size)
	}
	return &meta, err
}

// List implements raft.SnapshotStore.
func (s *snapshotStore) List() ([]*raft.SnapshotMeta, error) {
	s.pruning.RLock()
	defer s.pruning.RUnlock()
	ids, err := s.finished()
	if len(ids) == 0 {
		return nil, err
	}
	meta, err := s.checkedMeta(ids[0])
	if err != nil {
		return nil, s.fault(ids[0], err)
	}
	return []*raft.SnapshotMeta{meta}, nil
}

// Open implements raft.SnapshotStore. All of the state is checked before any is returned.
func (s *snapshotStore) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	s.pruning.RLock()
	defer s.pruning.RUnlock()
	if _, err := os.Stat(s.path(id)); err != nil {
		return nil, nil, err // a newer one has taken its place
	}
	meta, err := s.checkedMeta(id)
	if err != nil {
		return nil, nil, s.fault(id, err)
	}
	files, err := s.files()
	if err != nil {
		return nil, nil, err
	}
	_, state, err := files.Open(id)
	if err != nil {
		return nil, nil, s.fault(id, err)
	}
	return meta, state, nil
}

// Create implements raft.SnapshotStore. The checksum is in the snapshot's folder
// before that gets its name, so no crash leaves a snapshot without one.
func (s *snapshotStore) Create(version raft.SnapshotVersion, index, term uint64,
	members raft.Configuration, membersIndex uint64, transport raft.Transport,
) (raft.SnapshotSink, error) {
	files, err := s.files()
	if err != nil {
		return nil, err
	}
	sink, err := files.Create(version, index, term, members, membersIndex, transport)
	if err != nil {
		return nil, err
	}
	if err := s.sealMeta(sink.ID() + unfinishedSuffix); err != nil {
		return nil, errors.Join(err, sink.Cancel())
	}
	return &snapshotSink{SnapshotSink: sink, store: s}, nil
}

// syncEvery bounds what a snapshot leaves unsynced. A sync of the log can queue
// behind all of that, and a node whose log is slow stands aside.
const syncEvery = 8 << 20

// snapshotSink syncs as it goes, and removes the older snapshots at the end.
type snapshotSink struct {
	raft.SnapshotSink
	store    *snapshotStore
	unsynced int
}

func (s *snapshotSink) Write(p []byte) (int, error) {
	n, err := s.SnapshotSink.Write(p)
	if s.unsynced += n; err != nil || s.unsynced < syncEvery {
		return n, err
	}
	s.unsynced = 0
	file, err := os.OpenFile(s.store.path(s.ID()+unfinishedSuffix, stateFile), os.O_WRONLY, 0) // Raft keeps its own handle private
	if err != nil {
		return n, err
	}
	return n, errors.Join(file.Sync(), file.Close())
}

func (s *snapshotSink) Close() error {
	if err := s.SnapshotSink.Close(); err != nil {
		return err
	}
	return s.store.prune()
}

func (s *snapshotStore) prune() error {
	s.pruning.Lock()
	defer s.pruning.Unlock()
	ids, err := s.finished()
	for _, id := range ids[min(1, len(ids)):] {
		err = errors.Join(err, os.RemoveAll(s.path(id)))
	}
	return err
}

// check reads the newest snapshot through.
func (s *snapshotStore) check() error {
	newest, err := s.List()
	if len(newest) == 0 {
		return err
	}
	_, state, err := s.Open(newest[0].ID)
	if err != nil {
		return err
	}
	return state.Close()
}

// prepare removes what a crash left behind, and seals the newest snapshot.
func (s *snapshotStore) prepare() error {
	if _, err := s.files(); err != nil {
		return err
	}
	unfinished, _ := filepath.Glob(s.path("*" + unfinishedSuffix))
	for _, path := range unfinished {
		if err := os.RemoveAll(path); err != nil {
			return err
		}
	}
	ids, err := s.finished()
	if len(ids) > 0 && !s.sealed {
		err = s.sealMeta(ids[0])
	}
	if err != nil {
		return err
	}
	s.sealed = true
	return s.prune()
}
