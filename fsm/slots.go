package fsm

import (
	"iter"
	"sync/atomic"
)

// slot is a key's permanent place. What it points to is replaced, never changed.
type slot struct {
	key   atomic.Pointer[Key]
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

func (t *slotTable) key(serial uint32) *Key { return t.at(serial).key.Load() }

func (t *slotTable) add() (serial uint32, _ *slot) {
	serial = uint32(t.count)
	if t.count++; serial%slotsPerPage == 0 {
		t.pages[serial/slotsPerPage].Store(new([slotsPerPage]slot))
	}
	return serial, t.at(serial)
}

// from visits the slots that there are now, starting at a serial number. The visit needs no lock.
func (t *slotTable) from(first uint32) iter.Seq[*slot] {
	end := uint32(t.count)
	return func(yield func(*slot) bool) {
		for serial := first; serial < end && yield(t.at(serial)); serial++ {
		}
	}
}
