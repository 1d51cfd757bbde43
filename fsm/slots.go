package fsm

import (
	"iter"
	"sync/atomic"
)

// slot is a key's permanent place. What it points to is replaced, never changed.
type slot struct {
	key   atomic.Pointer[packedKey]
	usage usageCell
}

const slotsPerPage = 4096

// slotTable finds a slot by its key's serial number, with no lock. One goroutine adds to it.
type slotTable struct {
	pages [MaxKeys/slotsPerPage + 1]atomic.Pointer[[slotsPerPage]slot]
	count int // guarded by State.mu
}

func (t *slotTable) at(serial uint32) *slot {
	return &t.pages[serial/slotsPerPage].Load()[serial%slotsPerPage]
}

// load sets k to the key as it is now, and returns it.
func (t *slotTable) load(serial uint32, k *Key) *Key {
	k.serial, k.slot = serial, t.at(serial)
	k.slot.key.Load().unpack(k)
	return k
}

func (t *slotTable) add() (serial uint32, _ *slot) {
	serial = uint32(t.count)
	if t.count++; serial%slotsPerPage == 0 {
		t.pages[serial/slotsPerPage].Store(new([slotsPerPage]slot))
	}
	return serial, t.at(serial)
}

// scan visits the keys that there are now, in one Key that it uses again. The visit needs no lock.
func (t *slotTable) scan(first uint32) iter.Seq[*Key] {
	end := uint32(t.count)
	return func(yield func(*Key) bool) {
		var k Key
		for serial := first; serial < end; serial++ {
			if !yield(t.load(serial, &k)) {
				return
			}
		}
	}
}
