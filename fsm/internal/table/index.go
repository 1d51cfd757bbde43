package table

import "sync/atomic"

// Index finds a serial number by a tag, which is a well-spread hash of what the record is
// known by, with no lock and usually one cache miss. That is simple because one goroutine writes,
// and an entry that is removed keeps its place until its shard is rebuilt. It is sharded so that
// growing moves few entries at a time, and holds no pointers, so the garbage collector never reads it.
type Index [256]indexShard

type indexShard struct {
	// entries is open addressing. Each is the low half of
	// a tag, and then one more than a serial number; 0 is empty.
	entries        atomic.Pointer[ring]
	count, removed int // count includes the removed
}

// removedEntry names a serial number that no record can have.
const removedEntry = 1<<32 - 1

// ring may have any length, so that it can grow by less than double.
type ring []atomic.Uint64

// home is where the search for a tag begins. It goes by the low half.
func (r ring) home(tag uint64) int { return int(uint64(uint32(tag)) * uint64(len(r)) >> 32) }

func (r ring) next(at int) int {
	if at+1 == len(r) {
		return 0
	}
	return at + 1
}

func (r ring) place(entry uint64) {
	at := r.home(entry >> 32)
	for r[at].Load() != 0 {
		at = r.next(at)
	}
	r[at].Store(entry)
}

func (s *indexShard) all() ring {
	if entries := s.entries.Load(); entries != nil {
		return *entries
	}
	return nil
}

// Find reports whether a record matches. It asks about each that may have the tag.
func (x *Index) Find(tag uint64, matches func(serial uint32) bool) bool {
	entries := x[tag>>56].all()
	for at := entries.home(tag); len(entries) > 0; at = entries.next(at) {
		entry := entries[at].Load()
		if entry == 0 {
			break
		}
		if uint32(entry>>32) == uint32(tag) && matches(uint32(entry)-1) {
			return true
		}
	}
	return false
}

// Add comes after the record is in its slot.
func (x *Index) Add(tag uint64, serial uint32) {
	shard := &x[tag>>56]
	if (shard.count+1)*4 > len(shard.all())*3 {
		shard.rebuild()
	}
	shard.count++
	shard.all().place(tag<<32 | uint64(serial+1))
}

// Remove undoes an Add.
func (x *Index) Remove(tag uint64, serial uint32) {
	shard := &x[tag>>56]
	entries := shard.all()
	for at := entries.home(tag); len(entries) > 0 && entries[at].Load() != 0; at = entries.next(at) {
		if entries[at].CompareAndSwap(tag<<32|uint64(serial+1), removedEntry) {
			if shard.removed++; shard.removed*2 > shard.count {
				shard.rebuild()
			}
			return
		}
	}
}

// rebuild makes the shard three fifths full.
func (s *indexShard) rebuild() {
	s.count, s.removed = s.count-s.removed, 0
	old, rebuilt := s.all(), make(ring, 8+s.count*5/3)
	for i := range old {
		if entry := old[i].Load(); entry != 0 && entry != removedEntry {
			rebuilt.place(entry)
		}
	}
	s.entries.Store(&rebuilt)
}
