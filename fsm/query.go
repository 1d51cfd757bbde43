package fsm

import (
	"iter"
	"slices"
)

// Scan visits the keys in serial order, starting at from. It holds no lock
// while it runs, and sees each key as it is when its turn comes. Every turn
// uses the same Key, so copy one to keep it.
func (s *State) Scan(from uint32) iter.Seq[*Key] {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.slots.scan(from)
}

// ScanOwner is Scan for one owner's name, in every keyspace. It does not
// visit anyone else's keys.
func (s *State) ScanOwner(name string, from uint32) iter.Seq[*Key] {
	var serials []uint32
	s.mu.RLock()
	for _, owners := range s.ownersByName {
		if o := owners[name]; o != nil {
			start, _ := slices.BinarySearch(o.keys, from)
			serials = append(serials, o.keys[start:]...)
		}
	}
	s.mu.RUnlock()
	slices.Sort(serials)

	return func(yield func(*Key) bool) {
		var k Key
		for _, serial := range serials {
			if s.slots.load(serial, &k) != nil && k.Owner == name && !yield(&k) {
				return
			}
		}
	}
}
