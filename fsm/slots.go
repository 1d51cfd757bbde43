package fsm

import (
	"iter"
	"sync/atomic"
)

// slot is a key's place until it is purged. What it points to is replaced, never changed.
type slot struct {
	key   atomic.Pointer[packedKey]
	usage usageCell
}

const (
	slotsPerPage = 4096
	slotPages    = MaxKeys/slotsPerPage + 1
)

// slotTable finds a slot by its key's serial number, with no lock. One goroutine
// changes it. A new key goes after the last, so that serial numbers keep the
// keys' order, and into a purged one's gap only when the numbers have run out.
type slotTable struct {
	pages [slotPages]atomic.Pointer[[slotsPerPage]slot] // nil where there is no key

	// Guarded by State.mu.
	filled [slotPages]uint16
	count  int // keys
	end    int // one past the last key
	most   int // the highest that end has been
	gap    int // where to look for the next gap
}

// at returns nil for a serial number that no key has.
func (t *slotTable) at(serial uint32) (*slot, *packedKey) {
	if serial >= MaxKeys {
		return nil, nil
	}
	if page := t.pages[serial/slotsPerPage].Load(); page != nil {
		s := &page[serial%slotsPerPage]
		if key := s.key.Load(); key != nil {
			return s, key
		}
	}
	return nil, nil
}

// load sets k to the key as it is now, and returns it, or nil if there is none.
func (t *slotTable) load(serial uint32, k *Key) *Key {
	s, key := t.at(serial)
	if s == nil {
		return nil
	}
	k.serial, k.slot = serial, s
	key.unpack(k)
	return k
}

func (t *slotTable) isFree(serial int) bool {
	s, _ := t.at(uint32(serial))
	return s == nil
}

// next picks a new key's serial number. The table must not be full.
func (t *slotTable) next() (serial uint32, reused bool) {
	if t.end < MaxKeys {
		return uint32(t.end), t.end < t.most
	}
	for !t.isFree(t.gap) {
		t.gap = (t.gap + 1) % MaxKeys
	}
	return uint32(t.gap), true
}

// fill returns a free slot, for the caller to put a key in.
func (t *slotTable) fill(serial uint32) *slot {
	page := serial / slotsPerPage
	if t.filled[page]++; t.filled[page] == 1 {
		t.pages[page].Store(new([slotsPerPage]slot))
	}
	t.count, t.end = t.count+1, max(t.end, int(serial)+1)
	t.most = max(t.most, t.end)
	return &t.pages[page].Load()[serial%slotsPerPage]
}

func (t *slotTable) empty(k *Key) {
	k.slot.key.Store(nil)
	k.slot.usage.current.Store(nil)
	page := k.serial / slotsPerPage
	if t.filled[page]--; t.filled[page] == 0 {
		t.pages[page].Store(nil)
	}
	for t.count--; t.end > 0 && t.isFree(t.end-1); {
		t.end--
	}
}

// scan visits the keys that there are now, in one Key that it uses again. The visit needs no lock.
func (t *slotTable) scan(first uint32) iter.Seq[*Key] {
	end := uint32(t.end)
	return func(yield func(*Key) bool) {
		var k Key
		for serial := first; serial < end; serial++ {
			if t.load(serial, &k) != nil && !yield(&k) {
				return
			}
		}
	}
}
