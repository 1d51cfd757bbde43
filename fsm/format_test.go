package fsm

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/keytoll/keytoll/fsm/internal/format"
)

func smallLog() *testLog {
	l := newLog()
	k := newKey("k", daily(1000))
	k.Owner = "x"
	l.create(k)
	l.settle(11, want(l.rule("k"), 5))
	l.settle(11, charge(l.rule("k"), 1))
	return l
}

func TestAnyDamageToASnapshotIsNoticed(t *testing.T) {
	whole := snapshotOf(smallLog().State)
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, whole[:i]} {
			if _, err := Read(bytes.NewReader(damaged)); !errors.Is(err, ErrDamaged) {
				t.Fatalf("damage at byte %d gave %v", i, err)
			}
		}
	}
	if _, err := Read(bytes.NewReader(append(whole, 0))); !errors.Is(err, ErrDamaged) {
		t.Errorf("an extra byte gave %v", err)
	}
}

func TestWhatALaterReleaseWroteIsRefused(t *testing.T) {
	type laterCommand struct {
		Command
		Novelty bool `cbor:"99,keyasint"`
	}
	for name, entry := range map[string][]byte{
		"format": {Format + 1, 0xa0},
		"field":  append([]byte{Format}, must(format.Marshal(&laterCommand{Novelty: true}))...),
	} {
		if _, err := Decode(entry); !errors.Is(err, ErrTooNew) {
			t.Errorf("a command with a newer %s gave %v", name, err)
		}
	}
	later := snapshotOf(New())
	later[formatAt] = Format + 1
	if _, err := Read(bytes.NewReader(later)); !errors.Is(err, ErrTooNew) {
		t.Errorf("a newer snapshot gave %v", err)
	}
}

func TestAnEmptyValueIsNotStoredAsAMissingOne(t *testing.T) {
	l := logAt(Format)
	put := func(routes []Route) {
		l.do(Command{PutGate: &Gate{Name: "g", Keyspaces: []string{DefaultKeyspace}}, GateChange: &GateChange{Routes: &routes}})
	}
	if put([]Route{{Path: "/open", Public: true}}); len(l.Policy().Gate("g").Routes) != 1 {
		t.Fatal("the gate did not get its route")
	}
	if put(nil); len(l.Policy().Gate("g").Routes) != 0 {
		t.Error("a nil list left the gate its public route")
	}
	l.do(Command{PutDomain: &Domain{Name: "d", Descriptors: []Descriptor{{Key: "k", Limit: new(DescriptorLimit)}}}})
	if must(Read(bytes.NewReader(snapshotOf(l.State)))).Policy().Domain("d").Descriptors[0].Limit == nil {
		t.Error("an unlimited descriptor lost its limit")
	}
}

func FuzzDecode(f *testing.F) {
	for _, entry := range smallLog().entries {
		f.Add(entry)
	}
	f.Fuzz(func(t *testing.T, entry []byte) {
		c, err := Decode(entry)
		if err != nil {
			return
		}
		if _, err := Decode(must(Encode(c))); err != nil {
			t.Errorf("a command does not survive being stored: %v", err)
		}
	})
}

// A backup is a file that users bring. Whatever passes its checksum must be
// safe to apply commands to, since a panic there would repeat on every node.
func FuzzRead(f *testing.F) {
	l := smallLog()
	whole := snapshotOf(l.State)
	f.Add(whole[:len(whole)-sha256.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		sum := sha256.Sum256(body)
		s, err := Read(io.MultiReader(bytes.NewReader(body), bytes.NewReader(sum[:])))
		if err != nil {
			return
		}
		tx := s.begin()
		tx.settleAllowances()
		tx.succeed(New())
		for i, entry := range l.entries {
			applyEntry(s, i+1, entry)
		}
		if _, err := Read(bytes.NewReader(snapshotOf(s))); err != nil {
			t.Errorf("the state does not survive a snapshot: %v", err)
		}
	})
}
