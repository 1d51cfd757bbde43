package fsm

import (
	"hash/maphash"
	"sync/atomic"
)

// slot is a key's permanent place. What it points to is replaced, never changed.
type slot struct {
	key   atomic.Pointer[Key]
	usage usageCell
}

// hashIndex finds a key by any of its secrets, with no lock and usually one
// cache miss. That is simple here because one goroutine writes and nothing is
// ever removed. It is sharded so that growing moves few entries at a time.
type hashIndex [256]struct {
	entries atomic.Pointer[[]indexEntry] // open addressing; a power of two long
	count   int
}

// indexEntry stores only a tag, since the key has the whole hash. The tag is
// written first, so whoever sees the slot sees the tag.
type indexEntry struct {
	tag  uint64
	slot atomic.Pointer[slot]
}

// An import chooses its own hashes, so they cannot be trusted to be spread.
// The seed places entries, and no result depends on it.
var tagSeed = maphash.MakeSeed()

func tagOf(h *Hash) uint64 { return maphash.Bytes(tagSeed, h[:]) }

func (x *hashIndex) find(h *Hash) *Key {
	tag := tagOf(h)
	entries := x[tag>>56].entries.Load()
	if entries == nil {
		return nil
	}
	for at, mask := tag, uint64(len(*entries)-1); ; at++ {
		e := &(*entries)[at&mask]
		found := e.slot.Load()
		if found == nil {
			return nil
		}
		if e.tag == tag {
			if k := found.key.Load(); k.has(h) {
				return k
			}
		}
	}
}

func (x *hashIndex) add(h *Hash, to *slot) {
	tag := tagOf(h)
	shard := &x[tag>>56]
	entries := value(shard.entries.Load())
	if shard.count++; shard.count*4 > len(entries)*3 {
		grown := make([]indexEntry, max(2*len(entries), 8))
		for i := range entries {
			if moved := entries[i].slot.Load(); moved != nil {
				place(grown, entries[i].tag, moved)
			}
		}
		shard.entries.Store(&grown)
		entries = grown
	}
	place(entries, tag, to)
}

func place(entries []indexEntry, tag uint64, to *slot) {
	at, mask := tag, uint64(len(entries)-1)
	for entries[at&mask].slot.Load() != nil {
		at++
	}
	entries[at&mask].tag = tag
	entries[at&mask].slot.Store(to)
}
