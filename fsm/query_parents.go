package fsm

import "github.com/keytoll/keytoll/limiter"

// Parents names the owners above the key's own, nearest first.
func (k *Key) Parents() (names []string) {
	for o := range k.owner.above {
		names = append(names, o.name().Owner)
	}
	return names
}

// OwnerOf returns the name and the usage of the owner that one of the key's shared rules belongs to.
func (k *Key) OwnerOf(r *limiter.Rule) (string, *Usage) {
	o := k.owner
	for above := range k.owner.above {
		if above.subject() == r.Subject {
			o = above
		}
	}
	if o == nil || o.subject() != r.Subject { // its parent has changed since the rules were read
		return "", new(Usage)
	}
	return o.name().Owner, viewOf(&o.usage)
}

// Customer is the top owner of the key, or else the key.
func (k *Key) Customer() limiter.Subject {
	if k.owner == nil {
		return k.Subject()
	}
	return k.owner.top().subject()
}

// RouteOf is Key.Route for the rate limits of an owner.
func (s *State) RouteOf(owner limiter.Subject) uint64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if o := s.records.owner(owner); o != nil {
		owner = o.top().subject()
	}
	return limiter.Route(owner)
}

// Parent is empty for a top owner.
func (r *OwnerRecord) Parent() string { return value(value(value(r.Settings).Plan).Parent).Name }

// Above lists the owners above, nearest first.
func (r *OwnerRecord) Above() (all []*OwnerRecord) {
	for o := range r.owner.above {
		all = append(all, new(r.state.ownerRecord(o)))
	}
	return all
}

// Children lists up to most of the owners whose parent it is, oldest first, and counts all of them.
func (r *OwnerRecord) Children(most int) (first []*OwnerRecord, count int) {
	s := r.state
	s.mu.RLock()
	defer s.mu.RUnlock()
	children := value(s.records.families[r.owner]).children
	for serial := range children.From(0) {
		if len(first) == most {
			break
		}
		first = append(first, new(s.ownerRecord(s.records.owners.At(serial))))
	}
	return first, children.Len()
}
