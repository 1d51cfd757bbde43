package fsm

import (
	"iter"

	"github.com/keytoll/keytoll/limiter"
)

// ScanParts is Scan from the newest key back, cut into parts that can be visited at the same time.
func (s *State) ScanParts(parts int) []iter.Seq[*Key] {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return backwardParts(s.slots.end, parts, func(serial int, k *Key) bool { return s.slots.load(uint32(serial), k) != nil })
}

// ScanOwnerParts is ScanParts for owners.
func (s *State) ScanOwnerParts(parts int) []iter.Seq[*OwnerRecord] {
	s.mu.RLock()
	defer s.mu.RUnlock()
	owners := s.owners
	return backwardParts(len(owners), parts, func(serial int, r *OwnerRecord) bool {
		*r = s.recordOf(owners[serial])
		return true
	})
}

func backwardParts[T any](end, parts int, load func(serial int, into *T) bool) []iter.Seq[*T] {
	scans := make([]iter.Seq[*T], parts)
	for part := range scans {
		first, last := end*part/parts, end*(part+1)/parts-1
		scans[part] = func(yield func(*T) bool) {
			var item T
			for serial := last; serial >= first; serial-- {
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
	end := uint32(s.slots.end)
	s.mu.RUnlock()
	used, last := map[string]bool{}, ""
	for serial := range end {
		if _, key := s.slots.at(serial); key != nil && key.terms.keyspace != last {
			last = key.terms.keyspace
			used[last] = true
		}
	}
	return used
}

// OwnerCount is one more than the highest serial number of an owner.
func (s *State) OwnerCount() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return len(s.owners)
}

// OwnerSerial reports false for a key without an owner.
func (k *Key) OwnerSerial() (uint32, bool) {
	if k.owner == nil {
		return 0, false
	}
	return k.owner.serial, true
}

// OwnRules is Rules without the owner's.
func (p *Policy) OwnRules(rules []limiter.Rule, k *Key, nowMs int64) ([]limiter.Rule, bool) {
	return p.ownRules(rules, k, nowMs, false)
}

// Cycle is the owner's own, or else its keyspace's. It is nil if neither has one.
func (r *OwnerRecord) Cycle() *Cycle { return r.state.Policy().planOf(r.OwnerName, r.Settings).Cycle }
