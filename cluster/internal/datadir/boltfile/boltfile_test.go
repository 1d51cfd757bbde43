package boltfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"go.etcd.io/bbolt"
)

// smallPages make a tree deep with few records.
const smallPages = 1024

func must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, path string, storeFreelist bool) *bbolt.DB {
	t.Helper()
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{PageSize: smallPages, NoSync: true, NoGrowSync: true, NoFreelistSync: !storeFreelist})
	must(t, err)
	return db
}

func check(data []byte) (Report, error) {
	return Check(bytes.NewReader(data), int64(len(data)), smallPages)
}

// churn appends to a log, or cuts off its head, its tail or all of it.
func churn(tx *bbolt.Tx, r *rand.Rand, name string, most int) error {
	b, err := tx.CreateBucketIfNotExists([]byte(name))
	if err != nil {
		return err
	}
	var keys [][]byte
	err = b.ForEach(func(key, _ []byte) error { keys = append(keys, key); return nil })
	switch cut := r.IntN(len(keys) + 1); r.IntN(30) {
	case 0: // all
	case 1, 2:
		keys = keys[:cut]
	case 3, 4:
		keys = keys[cut:]
	default:
		keys = nil
		for range r.IntN(most) {
			next, nextErr := b.NextSequence()
			err = errors.Join(err, nextErr, b.Put(binary.BigEndian.AppendUint64(nil, next), make([]byte, r.IntN(1+1<<r.IntN(12)))))
		}
	}
	for _, key := range keys {
		err = errors.Join(err, b.Delete(key))
	}
	return err
}

// A false alarm would keep a sound node down.
func TestWhatBoltWritesPasses(t *testing.T) {
	seed := rand.Uint64()
	t.Log("seed", seed)
	r := rand.New(rand.NewPCG(seed, 0))
	for _, storeFreelist := range []bool{false, true} {
		path := filepath.Join(t.TempDir(), "db")
		db := open(t, path, storeFreelist)
		for commit := range 200 {
			data, err := os.ReadFile(path)
			must(t, err)
			if report, err := check(data); err != nil || report.BadMeta {
				t.Fatalf("after %d commits: %+v, %v", commit, report, err)
			}
			must(t, db.Update(func(tx *bbolt.Tx) error { return errors.Join(churn(tx, r, "long", 100), churn(tx, r, "short", 3)) }))
		}
		must(t, db.Close())
	}
}

// FuzzCheck changes bytes of a sound file. Bolt must then be able to walk and
// write whatever passes, and what it writes must pass too.
func FuzzCheck(f *testing.F) {
	var sound [2][]byte
	for i := range sound {
		path, r := filepath.Join(f.TempDir(), "db"), rand.New(rand.NewPCG(1, 0))
		db := open(f, path, i == 1)
		for range 8 {
			must(f, db.Update(func(tx *bbolt.Tx) error { return errors.Join(churn(tx, r, "long", 20), churn(tx, r, "short", 2)) }))
		}
		must(f, db.Close())
		data, err := os.ReadFile(path)
		must(f, err)
		sound[i] = data
	}
	// Each edit is a page, an offset in it, and a mask.
	for page := range byte(len(sound[0]) / smallPages) {
		f.Add(page%2 == 0, []byte{page, 10, 1})
		f.Add(page%2 == 1, []byte{page, 24, 2})
	}
	path := filepath.Join(f.TempDir(), "db")
	f.Fuzz(func(t *testing.T, storeFreelist bool, edits []byte) {
		data := bytes.Clone(sound[0])
		if storeFreelist {
			data = bytes.Clone(sound[1])
		}
		for ; len(edits) >= 3; edits = edits[3:] {
			data[(int(edits[0])*smallPages+int(edits[1]))%len(data)] ^= edits[2]
		}
		if _, err := check(data); err != nil {
			if _, ok := errors.AsType[Fault](err); !ok {
				t.Fatal("not a fault: ", err)
			}
			return
		}
		must(t, os.RemoveAll(path), os.WriteFile(path, data, 0o600))
		db := open(t, path, false)
		defer func() { must(t, db.Close()) }()
		must(t, db.Update(func(tx *bbolt.Tx) error { return tx.ForEach(rewrite) }))
		data, err := os.ReadFile(path)
		must(t, err)
		_, err = check(data)
		must(t, err)
	})
}

// rewrite makes Bolt look up every record, and write every page again.
func rewrite(_ []byte, b *bbolt.Bucket) error {
	if b == nil {
		return nil
	}
	var keys [][]byte
	err := b.ForEach(func(key, value []byte) error {
		if !bytes.Equal(b.Get(key), value) {
			return errors.New("a record cannot be found by its key")
		}
		if value != nil {
			keys = append(keys, key)
		}
		return nil
	})
	for _, key := range keys {
		err = errors.Join(err, b.Put(key, []byte("changed")))
	}
	return err
}
