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

// keyIndex finds a key by its id or by a secret, with no lock and usually one
// cache miss. That is simple here because one goroutine writes and nothing is
// ever removed. It is sharded so that growing moves few entries at a time.
type keyIndex [256]struct {
	entries atomic.Pointer[[]indexEntry] // open addressing; a power of two long
	count   int
}

// indexEntry stores only a tag, since the key has the rest. The tag is
// written first, so whoever sees the slot sees the tag.
type indexEntry struct {
	tag  uint64
	slot atomic.Pointer[slot]
}

// An import chooses its own ids and hashes, so they cannot be trusted to be spread.
// The seed places entries, and no result depends on it.
var tagSeed = maphash.MakeSeed()

func hashTag(h *Hash) uint64 { return maphash.Bytes(tagSeed, h[:]) }
func idTag(id string) uint64 { return maphash.String(tagSeed, id) }

func (x *keyIndex) find(tag uint64, matches func(*Key) bool) *Key {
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
			if k := found.key.Load(); matches(k) {
				return k
			}
		}
	}
}

func (x *keyIndex) add(tag uint64, to *slot) {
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
