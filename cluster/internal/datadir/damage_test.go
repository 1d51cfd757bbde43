package datadir

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/fsm"
)

func TestDamageCannotPassForAMissingSeal(t *testing.T) {
	t.Parallel()
	s := newSample(t, seeded(t), 2)
	files := s.files.clone()
	files[logFile] = bytes.ReplaceAll(files[logFile], []byte("Extensions"), []byte("Extensionr"))
	wantDamaged(t, s.path, files, "the log is damaged")

	files = s.files.clone()
	files[unsentFile] = files[unsentFile][longTagBytes:]
	wantDamaged(t, s.path, files, "deleting it counts that allowance as lost")

	for name, words := range map[string]string{
		s.snapshotFile(metaSumFile): "the snapshot is damaged",
		s.snapshotFile(metaFile):    "the snapshot is damaged",
		s.snapshotFile(stateFile):   "the snapshot is damaged",
		logFile:                     "is gone",
		identityFile:                "no identity",
	} {
		files = s.files.clone()
		delete(files, name)
		wantDamaged(t, s.path, files, words)
	}
}

func TestNoFlipMakesAnIdentityUnsealedOrLater(t *testing.T) {
	t.Parallel()
	id := Identity{Format: fsm.FirstFormat, ID: "n1/abcdefghij", Cluster: "c", Boots: 12}
	sealed, err := encodeIdentity(id)
	must(t, err)
	laterFormat := func(text []byte) []byte { return bytes.Replace(text, []byte(`"format":1`), []byte(`"format":9`), 1) }
	wantRefused := func(text []byte) {
		if _, _, err := readIdentity(oneFile{text: text}, "data"); !errors.Is(err, ErrDamaged) {
			t.Errorf("%q gives %v", text, err)
		}
	}
	wantRefused(laterFormat(unsealedIdentity(t, id)))
	for bit := range 8 * len(sealed) {
		text := bytes.Clone(sealed)
		text[bit/8] ^= 1 << (bit % 8)
		wantRefused(text)
		wantRefused(laterFormat(text))
	}
}

type oneFile struct {
	Files
	text []byte
}

func (f oneFile) Read(string) ([]byte, error) { return f.text, nil }

func TestLaterFolderIsNotDamaged(t *testing.T) {
	t.Parallel()
	sealed, err := encodeIdentity(Identity{Format: fsm.Format + 1, ID: "n1/a"})
	must(t, err)
	for _, text := range [][]byte{sealed, []byte(`{"format": 1000, "id": {}}`)} {
		path, files := t.TempDir(), image{identityFile: text}
		files.writeTo(t, path)
		if _, err := Open(path, "n1", quiet); err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "later release") {
			t.Errorf("%s gives %v", text, err)
		}
		if got := imageOf(t, path); !reflect.DeepEqual(got, files) {
			t.Errorf("the folder now holds %q", got)
		}
	}
}

// Bolt leaves old versions of its pages about, and each is well formed.
func TestPointerToAStalePageIsCaught(t *testing.T) {
	t.Parallel()
	r := seeded(t)
	s := newSample(t, r, 0)
	d := mustOpen(t, s.path)
	appendEntries(t, d.Log, r, 10) // now too long for its bucket's header
	appendEntries(t, d.Log, r, 1)
	must(t, d.Close())
	sound := imageOf(t, s.path)
	report, err := checkPages(sound[logFile])
	must(t, err)
	root := report.InUse[2].Offset // after the meta pages
	pointer := int(root) + bytes.Index(sound[logFile][root:], []byte("logs")) + len("logs")

	wellFormed := 0
	for page := range uint64(len(sound[logFile]) / os.Getpagesize()) {
		files := sound.clone()
		if binary.NativeEndian.Uint64(files[logFile][pointer:]) == page {
			continue
		}
		binary.NativeEndian.PutUint64(files[logFile][pointer:], page)
		wantDamaged(t, s.path, files, "the log is damaged")
		if _, err := checkPages(files[logFile]); err == nil {
			wellFormed++
		}
	}
	if wellFormed == 0 {
		t.Error("there was no stale page to point at")
	}
}

func TestBadMetaPageIsWarnedOf(t *testing.T) {
	t.Parallel()
	s := newSample(t, seeded(t), 2)
	counts := map[outcome]int{}
	for page := range 2 {
		files := s.files.clone()
		files[logFile][page*os.Getpagesize()+40] ^= 1
		got, err := s.judge(t, files)
		must(t, err)
		counts[got]++
	}
	if counts[same] != 1 || counts[behind] != 1 {
		t.Errorf("got %v, want one the same and one behind", counts)
	}
}

func TestDamageWhileOpenIsNotRead(t *testing.T) {
	t.Parallel()
	s := newSample(t, seeded(t), 20)
	d := mustOpen(t, s.path)
	defer func() { must(t, d.Close()) }()
	sound := imageOf(t, s.path)
	last := s.current.Entries[len(s.current.Entries)-1].Index
	getEntry := func() error { return d.Log.GetLog(last, new(raft.Log)) }
	getVote := func() error { _, err := d.Log.Get([]byte("LastVoteCand")); return err }
	openSnapshot := func() error { _, _, err := d.Snapshots.Open(s.current.Snapshot.ID); return err }
	swap := func(old, damaged string) func([]byte) []byte {
		return func(data []byte) []byte { return bytes.ReplaceAll(data, []byte(old), []byte(damaged)) }
	}
	metas := 2 * os.Getpagesize()
	for _, c := range []struct {
		name, file string
		change     func([]byte) []byte
		read       func() error
	}{
		{"an entry's term", logFile, swap("Term\x03", "Term\x02"), getEntry},
		{"the vote", logFile, swap("n2/b", "n3/b"), getVote},
		{"zeroed pages", logFile, func(data []byte) []byte { clear(data[metas:]); return data }, getEntry},
		{"a log cut short", logFile, func(data []byte) []byte { return data[:metas] }, getEntry},
		{"a member", s.snapshotFile(metaFile), swap(`"Suffrage":1`, `"Suffrage":0`), openSnapshot},
		{"the state", s.snapshotFile(stateFile), func(data []byte) []byte { data[9] ^= 1; return data }, openSnapshot},
	} {
		path := filepath.Join(s.path, c.file)
		must(t, os.WriteFile(path, c.change(bytes.Clone(sound[c.file])), 0o600))
		if err := c.read(); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: got %v", c.name, err)
		}
		must(t, os.WriteFile(path, sound[c.file], 0o600))
	}
	if !reflect.DeepEqual(contentsOf(t, d), s.current) {
		t.Error("the mended folder reads differently")
	}
}

// A crash can leave the last snapshot, or part of it, beside the next.
func TestOnlyTheNewestSnapshotCounts(t *testing.T) {
	t.Parallel()
	s := newSample(t, seeded(t), 2)
	d := mustOpen(t, s.path)
	takeSnapshot(t, d.Snapshots, 4, []byte("newer"))
	newer := s
	newer.current = contentsOf(t, d)
	if _, _, err := d.Snapshots.Open(s.current.Snapshot.ID); err == nil || errors.Is(err, ErrDamaged) {
		t.Errorf("opening a replaced snapshot gives %v", err)
	}
	must(t, d.Close())
	both := imageOf(t, s.path)
	for _, name := range []string{metaFile, metaSumFile, stateFile} {
		both[s.snapshotFile(name)] = s.files[s.snapshotFile(name)]
	}

	files := both.clone()
	files[newer.snapshotFile(metaFile)][0] ^= 1
	wantDamaged(t, s.path, files, "the snapshot is damaged")

	delete(both, s.snapshotFile(metaFile))
	if got, err := newer.judge(t, both); got != same || err != nil {
		t.Errorf("beside half an older snapshot, it is %q: %v", got, err)
	}
	if left, _ := os.ReadDir(filepath.Join(s.path, snapshotsDir)); len(left) != 1 {
		t.Errorf("the snapshots are %v", left)
	}
}

func TestGapIsDamageOnlyAfterTheSnapshot(t *testing.T) {
	t.Parallel()
	s := newSample(t, seeded(t), 0)
	d := mustOpen(t, s.path)
	must(t, d.Log.StoreLog(&raft.Log{Index: 101, Term: 3}), d.Close())
	wantDamaged(t, s.path, imageOf(t, s.path), "entry 6 is gone")

	s.files.writeTo(t, s.path)
	d = mustOpen(t, s.path)
	takeSnapshot(t, d.Snapshots, 100, []byte("from the leader"))
	must(t, d.Log.StoreLog(&raft.Log{Index: 101, Term: 3}), d.Close())
	must(t, mustOpen(t, s.path).Close())
}
