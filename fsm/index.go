package fsm

import (
	"hash/maphash"
	"sync/atomic"
)

// keyIndex finds a key by its id or by a secret, with no lock and usually one
// cache miss. That is simple here because one goroutine writes and nothing is
// ever removed. It is sharded so that growing moves few entries at a time, and
// holds no pointers, so that the garbage collector never reads it.
type keyIndex [256]struct {
	// entries is open addressing, a power of two long. Each is the low half of
	// a tag, and then one more than a serial number; 0 is empty.
	entries atomic.Pointer[[]atomic.Uint64]
	count   int
}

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
		// A later version matches too: a key never loses its id or a secret.
		if serial := uint32(entry) - 1; uint32(entry>>32) == uint32(tag) && matches(slots.at(serial).key.Load()) {
			if into != nil {
				slots.load(serial, into)
			}
			return true
		}
	}
}

// add comes after the key is in its slot.
func (x *keyIndex) add(tag uint64, serial uint32) {
	shard := &x[tag>>56]
	entries := value(shard.entries.Load())
	if shard.count++; shard.count*4 > len(entries)*3 {
		grown := make([]atomic.Uint64, max(2*len(entries), 8))
		for i := range entries {
			if moved := entries[i].Load(); moved != 0 {
				place(grown, moved)
			}
		}
		shard.entries.Store(&grown)
		entries = grown
	}
	place(entries, tag<<32|uint64(serial+1))
}

func place(entries []atomic.Uint64, entry uint64) {
	at, mask := entry>>32, uint64(len(entries)-1)
	for entries[at&mask].Load() != 0 {
		at++
	}
	entries[at&mask].Store(entry)
}
