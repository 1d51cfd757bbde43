package fsm

import (
	"iter"

	"github.com/keytoll/keytoll/fsm/internal/usage"
)

// Reads says whose usage a scan's caller will read.
type Reads uint8

// A scan of keys takes either or both, and one of owners only the second.
const (
	ReadsKeyUsage Reads = 1 << iota
	ReadsOwnerUsage
)

// ScanParts is Scan from the newest key back, cut into parts that can be visited at the same time.
func (s *State) ScanParts(parts int, reads Reads) []iter.Seq[*Key] {
	s.mu.RLock()
	defer s.mu.RUnlock()
	load := func(serial int, k *Key) bool { return s.records.load(uint32(serial), k) != nil }
	return backwardParts(int(s.records.slots.End()), parts, load, func(serial int, cells []*usage.Cell) []*usage.Cell {
		if reads == 0 {
			return cells
		}
		slot, key := s.records.slots.At(uint32(serial))
		if slot != nil && reads&ReadsKeyUsage != 0 {
			cells = append(cells, &slot.Value)
		}
		if slot != nil && reads&ReadsOwnerUsage != 0 && key.owner != nil {
			cells = append(cells, &key.owner.usage)
		}
		return cells
	})
}

// ScanOwnerParts is ScanParts for owners.
func (s *State) ScanOwnerParts(parts int, reads Reads) []iter.Seq[*OwnerRecord] {
	s.mu.RLock()
	defer s.mu.RUnlock()
	owners := s.records.owners
	load := func(serial int, r *OwnerRecord) bool {
		*r = s.ownerRecord(owners.At(uint32(serial)))
		return true
	}
	return backwardParts(owners.Len(), parts, load, func(serial int, cells []*usage.Cell) []*usage.Cell {
		if reads&ReadsOwnerUsage == 0 {
			return cells
		}
		return append(cells, &owners.At(uint32(serial)).usage)
	})
}

// warmedTogether is how many subjects' usage a scan fetches ahead.
const warmedTogether = 64

func backwardParts[T any](end, parts int, load func(serial int, into *T) bool, appendCells func(serial int, cells []*usage.Cell) []*usage.Cell) []iter.Seq[*T] {
	scans := make([]iter.Seq[*T], parts)
	for part := range scans {
		first, last := end*part/parts, end*(part+1)/parts-1
		scans[part] = func(yield func(*T) bool) {
			var item T
			cells := make([]*usage.Cell, 0, 2*warmedTogether)
			for serial := last; serial >= first; serial-- {
				if (last-serial)%warmedTogether == 0 {
					cells = cells[:0]
					for ahead := serial; ahead > max(serial-warmedTogether, first-1); ahead-- {
						cells = appendCells(ahead, cells)
					}
					usage.Prefetch(cells)
				}
				if load(serial, &item) && !yield(&item) {
					return
				}
			}
		}
	}
	return scans
}

// KeyspacesInUse names those that have a key, revoked ones included. It unpacks none.
func (s *State) KeyspacesInUse() map[string]bool {
	s.mu.RLock()
	end := s.records.slots.End()
	s.mu.RUnlock()
	used, last := map[string]bool{}, ""
	for serial := range end {
		if _, key := s.records.slots.At(serial); key != nil && key.terms().keyspace != last {
			last = key.terms().keyspace
			used[last] = true
		}
	}
	return used
}

// OwnerCount is one more than the highest serial number of an owner.
func (s *State) OwnerCount() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.records.owners.Len()
}
