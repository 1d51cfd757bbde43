package datadir

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/datadir/boltfile"
)

var quiet = hclog.NewNullLogger()

func must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t testing.TB, path string) *Dir {
	t.Helper()
	d, err := Open(path, "n1", quiet)
	must(t, err)
	return d
}

// contents is all that a folder gives its node.
type contents struct {
	Identity       Identity
	Term, VoteTerm uint64
	Vote           []byte
	Entries        []raft.Log
	Snapshot       raft.SnapshotMeta
	State          []byte
	Unsent         [][]byte
}

func contentsOf(t testing.TB, d *Dir) contents {
	t.Helper()
	c := contents{Identity: d.Identity()}
	var errs [4]error
	c.Term, errs[0] = d.Log.GetUint64([]byte("CurrentTerm"))
	c.VoteTerm, errs[1] = d.Log.GetUint64([]byte("LastVoteTerm"))
	c.Vote, errs[2] = d.Log.Get([]byte("LastVoteCand"))
	c.Unsent, errs[3] = d.Unsent()
	must(t, errs[:]...)
	c.Entries = entriesOf(t, d.Log)
	all, err := d.Snapshots.List()
	if err != nil || len(all) != 1 {
		t.Fatalf("the snapshots are %v: %v", all, err)
	}
	meta, state, err := d.Snapshots.Open(all[0].ID)
	must(t, err)
	c.Snapshot = *meta
	c.State, err = io.ReadAll(state)
	must(t, err, state.Close())
	return c
}

func entriesOf(t testing.TB, log raft.LogStore) (entries []raft.Log) {
	t.Helper()
	first, firstErr := log.FirstIndex()
	last, lastErr := log.LastIndex()
	must(t, firstErr, lastErr)
	for index := first; index <= last; index++ {
		var e raft.Log
		must(t, log.GetLog(index, &e))
		entries = append(entries, e)
	}
	return entries
}

func randomBytes(r *rand.Rand, n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(r.Uint32())
	}
	return data
}

// appendEntries stores one batch. A few of its entries are larger than a page.
func appendEntries(t testing.TB, log raft.LogStore, r *rand.Rand, count int) {
	t.Helper()
	last, err := log.LastIndex()
	var batch []*raft.Log
	for i := range uint64(count) {
		e := &raft.Log{Index: last + 1 + i, Term: 3, Data: randomBytes(r, 1+r.IntN(100)), AppendedAt: time.Unix(1e9, 0).UTC()}
		switch e.Index % 40 {
		case 0:
			e.Data = randomBytes(r, 5000)
		case 1:
			e.Type, e.Data = raft.LogNoop, nil
		}
		batch = append(batch, e)
	}
	must(t, err, log.StoreLogs(batch))
}

func takeSnapshot(t testing.TB, store raft.SnapshotStore, index uint64, state []byte) {
	t.Helper()
	_, nowhere := raft.NewInmemTransport("")
	members := raft.Configuration{Servers: []raft.Server{{ID: "n1/a", Address: "n1/a@h:1"}, {ID: "n2/b", Address: "n2/b@h:2", Suffrage: raft.Nonvoter}}}
	sink, err := store.Create(1, index, 3, members, 1, nowhere)
	must(t, err)
	_, err = sink.Write(state)
	must(t, err, sink.Close())
}

// sample is a stopped node's folder, with a file of every kind.
type sample struct {
	path  string
	files image
	// previous is what it held before the log's last commit.
	current, previous contents
}

func newSample(t testing.TB, r *rand.Rand, batches int) sample {
	t.Helper()
	s := sample{path: t.TempDir()}
	d := mustOpen(t, s.path)
	_, err := d.Update(func(id *Identity) { id.Cluster, id.Boots = NewClusterID(), 12 })
	must(t, err, d.SaveUnsent([][]byte{randomBytes(r, 30), randomBytes(r, 5)}),
		d.Log.SetUint64([]byte("CurrentTerm"), 3), d.Log.SetUint64([]byte("LastVoteTerm"), 2), d.Log.Set([]byte("LastVoteCand"), []byte("n2/b")))
	appendEntries(t, d.Log, r, 4)
	takeSnapshot(t, d.Snapshots, 3, randomBytes(r, 200))
	must(t, d.Log.DeleteRange(1, 2))
	for range batches {
		appendEntries(t, d.Log, r, 1+r.IntN(12))
	}
	s.previous = contentsOf(t, d)
	appendEntries(t, d.Log, r, 1)
	s.current = contentsOf(t, d)
	must(t, d.Close())
	s.files = imageOf(t, s.path)
	return s
}

func (s sample) snapshotFile(name string) string {
	return filepath.Join(snapshotsDir, s.current.Snapshot.ID, name)
}

// image has a folder's files by their paths in it.
type image map[string][]byte

func imageOf(t testing.TB, path string) image {
	t.Helper()
	files := image{}
	must(t, fs.WalkDir(os.DirFS(path), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name], err = os.ReadFile(filepath.Join(path, name))
		}
		return err
	}))
	return files
}

func (files image) clone() image {
	clone := image{}
	for name, data := range files {
		clone[name] = bytes.Clone(data)
	}
	return clone
}

// writeTo makes a folder hold these files and no others.
func (files image) writeTo(t testing.TB, path string) {
	t.Helper()
	had := imageOf(t, path)
	for name := range had {
		if files[name] == nil {
			must(t, os.Remove(filepath.Join(path, name)))
		}
	}
	for name, data := range files {
		if old, ok := had[name]; !ok || !bytes.Equal(old, data) {
			name = filepath.Join(path, name)
			must(t, os.MkdirAll(filepath.Dir(name), 0o700), os.RemoveAll(name), os.WriteFile(name, data, 0o600))
		}
	}
}

func checkPages(log []byte) (boltfile.Report, error) {
	return boltfile.Check(bytes.NewReader(log), int64(len(log)), os.Getpagesize())
}

// checkRefusal returns an error unless a start failed for damage, said what to
// do, and left the files alone.
func checkRefusal(t testing.TB, path string, files image, err error) error {
	t.Helper()
	if !errors.Is(err, ErrDamaged) {
		return fmt.Errorf("the error is not ErrDamaged: %w", err)
	}
	if text := err.Error(); !strings.Contains(text, "to rejoin") && !strings.Contains(text, "deleting it counts that allowance as lost") {
		return fmt.Errorf("the error has no advice: %w", err)
	}
	if !maps.EqualFunc(imageOf(t, path), files, bytes.Equal) {
		return fmt.Errorf("the folder changed in a start that failed: %w", err)
	}
	return nil
}

func wantDamaged(t testing.TB, path string, files image, words string) {
	t.Helper()
	files.writeTo(t, path)
	d, err := Open(path, "n1", quiet)
	if err == nil {
		t.Fatal("a damaged folder opened", d.Close())
	}
	must(t, checkRefusal(t, path, files, err))
	if !strings.Contains(err.Error(), words) {
		t.Fatalf("%q lacks %q", err, words)
	}
}
