package fsm

import (
	"hash/maphash"
	"sync/atomic"
)

// keyIndex finds a key by its id or by a secret, with no lock and usually one
// cache miss. That is simple here because one goroutine writes, and an entry that is
// removed keeps its place until the shard is rebuilt. It is sharded so that growing moves few entries at a time, and
// holds no pointers, so that the garbage collector never reads it.
type keyIndex [256]indexShard

type indexShard struct {
	// entries is open addressing, a power of two long. Each is the low half of
	// a tag, and then one more than a serial number; 0 is empty.
	entries        atomic.Pointer[[]atomic.Uint64]
	count, removed int // count includes the removed
}

// removedEntry names a serial number that no key can have.
const removedEntry = 1<<32 - 1

// An import chooses its own ids and hashes, so they cannot be trusted to be spread.
// The seed places entries, and no result depends on it.
var tagSeed = maphash.MakeSeed()

func hashTag(h *Hash) uint64 { return maphash.Bytes(tagSeed, h[:]) }
func idTag(id string) uint64 { return maphash.String(tagSeed, id) }

// find reports whether a key matches. If so it sets into, unless that is nil.
func (x *keyIndex) find(slots *slotTable, tag uint64, into *Key, matches func(*packedKey) bool) bool {
	entries := x[tag>>56].entries.Load()
	if entries == nil {
		return false
	}
	for at, mask := tag, uint64(len(*entries)-1); ; at++ {
		entry := (*entries)[at&mask].Load()
		if entry == 0 {
			return false
		}
		if uint32(entry>>32) != uint32(tag) {
			continue
		}
		serial := uint32(entry) - 1
		if slot, key := slots.at(serial); slot != nil && matches(key) {
			if into != nil {
				into.serial, into.slot = serial, slot
				key.unpack(into)
			}
			return true
		}
	}
}

// add comes after the key is in its slot.
func (x *keyIndex) add(tag uint64, serial uint32) {
	shard := &x[tag>>56]
	if (shard.count+1)*4 > len(value(shard.entries.Load()))*3 {
		shard.rebuild()
	}
	shard.count++
	place(*shard.entries.Load(), tag<<32|uint64(serial+1))
}

func (x *keyIndex) remove(tag uint64, serial uint32) {
	shard := &x[tag>>56]
	entries := value(shard.entries.Load())
	for at, mask := tag, uint64(len(entries)-1); len(entries) > 0 && entries[at&mask].Load() != 0; at++ {
		if entries[at&mask].CompareAndSwap(tag<<32|uint64(serial+1), removedEntry) {
			if shard.removed++; shard.removed*2 > shard.count {
				shard.rebuild()
			}
			return
		}
	}
}

// rebuild makes the shard at most half full.
func (s *indexShard) rebuild() {
	size := 8
	for s.count, s.removed = s.count-s.removed, 0; size < 2*s.count; {
		size *= 2
	}
	old, rebuilt := value(s.entries.Load()), make([]atomic.Uint64, size)
	for i := range old {
		if entry := old[i].Load(); entry != 0 && entry != removedEntry {
			place(rebuilt, entry)
		}
	}
	s.entries.Store(&rebuilt)
}

func place(entries []atomic.Uint64, entry uint64) {
	at, mask := entry>>32, uint64(len(entries)-1)
	for entries[at&mask].Load() != 0 {
		at++
	}
	entries[at&mask].Store(entry)
}
