package fsm

import (
	"iter"
	"slices"
)

// Keys visits the keys in serial order, starting at from. It holds no lock
// while it runs, and sees each key as it is when its turn comes.
func (s *State) Keys(from uint32) iter.Seq[*Key] {
	s.mu.RLock()
	slots := s.slots.from(from)
	s.mu.RUnlock()
	return func(yield func(*Key) bool) {
		for slot := range slots {
			if !yield(slot.key.Load()) {
				return
			}
		}
	}
}

// OwnersKeys is Keys for one owner's name, in every keyspace. It does not
// visit anyone else's keys.
func (s *State) OwnersKeys(name string, from uint32) iter.Seq[*Key] {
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
		for _, serial := range serials {
			if k := s.slots.key(serial); k.Owner == name && !yield(k) {
				return
			}
		}
	}
}
