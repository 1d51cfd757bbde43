package datadir

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

func unsealedIdentity(t testing.TB, id Identity) []byte {
	t.Helper()
	text, err := json.Marshal(id)
	must(t, err)
	return append(text, '\n')
}

// runFirstRelease reads and changes the folder with the libraries that the
// first release uses, and brings s up to date.
func (s *sample) runFirstRelease(t *testing.T, r *rand.Rand) {
	t.Helper()
	files := imageOf(t, s.path)
	var id Identity
	var unsent [][]byte
	must(t, json.Unmarshal(files[identityFile], &id), cbor.Unmarshal(files[unsentFile], &unsent))
	log, err := raftboltdb.NewBoltStore(filepath.Join(s.path, logFile))
	must(t, err)
	snapshots, err := raft.NewFileSnapshotStore(s.path, 1, io.Discard)
	must(t, err)
	read := func() contents {
		d := &Dir{Disk: Disk{Log: log, Snapshots: snapshots, Files: folder(s.path)}}
		d.identity.Store(&id)
		c := contentsOf(t, d)
		for i := range c.Entries {
			c.Entries[i].Extensions = nil
		}
		return c
	}
	if !reflect.DeepEqual(read(), s.current) || !reflect.DeepEqual(unsent, s.current.Unsent) {
		t.Fatal("the first release reads the folder differently")
	}

	id.Boots++
	plain, err := cbor.Marshal([][]byte{randomBytes(r, 20)})
	must(t, err, folder(s.path).Replace(identityFile, unsealedIdentity(t, id)), folder(s.path).Replace(unsentFile, plain),
		log.SetUint64([]byte("CurrentTerm"), s.current.Term+1))
	appendEntries(t, log, r, 30)
	covered := s.current.Snapshot.Index + 1
	takeSnapshot(t, snapshots, covered, randomBytes(r, 50))
	must(t, log.DeleteRange(0, covered-1))
	s.current = read()
	must(t, log.Close())
	s.files = imageOf(t, s.path)
}

func TestFolderGoesBackAndForth(t *testing.T) {
	t.Parallel()
	r := seeded(t)
	s := newSample(t, r, 2)
	for range 3 {
		s.runFirstRelease(t, r)
		for range 2 { // the second start demands every checksum
			if got, err := s.judge(t, imageOf(t, s.path)); got != same || err != nil {
				t.Fatalf("it is %q: %v", got, err)
			}
			if _, sealed, err := readIdentity(folder(s.path), s.path); !sealed {
				t.Fatal("the folder is not sealed: ", err)
			}
		}
	}
}

func TestSealingCanStopAnywhere(t *testing.T) {
	t.Parallel()
	r := seeded(t)
	s := newSample(t, r, 2)
	s.runFirstRelease(t, r)
	must(t, mustOpen(t, s.path).Close())
	sealed := imageOf(t, s.path)
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(sealed)), func(name string) bool {
		return name == identityFile || bytes.Equal(sealed[name], s.files[name])
	})
	for written := range 1 << len(names) {
		files := s.files.clone()
		for i, name := range names {
			if written>>i&1 == 1 {
				files[name] = sealed[name]
			}
		}
		if got, err := s.judge(t, files); got != same || err != nil {
			t.Errorf("with files %b of %v sealed, it is %q: %v", written, names, got, err)
		}
	}
}

func TestLongLogIsSealedWhole(t *testing.T) {
	t.Parallel()
	r := seeded(t)
	s := newSample(t, r, 0)
	s.runFirstRelease(t, r)
	log, err := raftboltdb.NewBoltStore(filepath.Join(s.path, logFile))
	must(t, err)
	for range 6 {
		last, err := log.LastIndex()
		must(t, err, log.StoreLog(&raft.Log{Index: last + 1, Term: 3, Data: make([]byte, 1<<20)}))
	}
	must(t, log.Close())
	for range 2 {
		must(t, mustOpen(t, s.path).Close())
	}
}

func TestSealsInAnUnsealedFolderAreChecked(t *testing.T) {
	t.Parallel()
	r := seeded(t)
	s := newSample(t, r, 2)
	s.runFirstRelease(t, r)
	old := s.current.Entries[0].Data // sealed before the first release ran
	files := s.files.clone()
	files[logFile] = bytes.ReplaceAll(files[logFile], slices.Concat(old, []byte("\xaaExtensions")), slices.Concat([]byte{old[0] ^ 1}, old[1:], []byte("\xaaExtensions")))
	wantDamaged(t, s.path, files, "entry 4 fails its checksum")
	files[logFile] = bytes.ReplaceAll(files[logFile], []byte("Extensions"), []byte("Extensionr"))
	wantDamaged(t, s.path, files, "entry 4 fails its checksum")
}

func TestSealFromALeaderIsChecked(t *testing.T) {
	t.Parallel()
	s := newSample(t, seeded(t), 0)
	leader, err := raftboltdb.NewBoltStore(filepath.Join(s.path, logFile))
	must(t, err)
	var sent, got raft.Log
	must(t, leader.GetLog(4, &sent), leader.Close())
	d := mustOpen(t, t.TempDir())
	defer func() { must(t, d.Close()) }()

	must(t, d.Log.StoreLog(&sent), d.Log.GetLog(4, &got))
	if len(sent.Extensions) == 0 || !reflect.DeepEqual(got, s.current.Entries[1]) {
		t.Errorf("sent %+v, read %+v", sent, got)
	}
	sent.Data[0] ^= 1
	if err := d.Log.StoreLog(&sent); !errors.Is(err, ErrDamaged) {
		t.Errorf("storing an entry with a wrong seal gives %v", err)
	}
}

func TestFolderOfAnotherNodeIsNotSealed(t *testing.T) {
	t.Parallel()
	r := seeded(t)
	s := newSample(t, r, 0)
	s.runFirstRelease(t, r)
	must(t, os.WriteFile(filepath.Join(s.path, scratchDir, "left"), []byte("x"), 0o600))
	before := imageOf(t, s.path)
	if _, err := Open(s.path, "n2", quiet); err == nil || errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
	if !reflect.DeepEqual(imageOf(t, s.path), before) {
		t.Error("the folder changed")
	}
}
