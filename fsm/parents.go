package fsm

import (
	"errors"
	"slices"

	"github.com/keytoll/keytoll/fsm/internal/table"
	"github.com/keytoll/keytoll/limiter"
)

// maxParents is how many owners may be above one.
const maxParents = 3

// Parent is the owner above another, in the same keyspace.
type Parent struct {
	Name string `cbor:"1,keyasint"`

	owner *owner
}

// plan is the owner's own. Either may be nil.
func (o *owner) plan() *Plan {
	if o != nil {
		if settings := o.settings.Load(); settings != nil {
			return settings.Plan
		}
	}
	return nil
}

// parent is nil for a top owner's plan, or for none.
func (p *Plan) parent() *owner {
	if p == nil || p.Parent == nil {
		return nil
	}
	return p.Parent.owner
}

// above yields the owners above one, which may be nil, nearest first. A reader that is
// overtaken by two changes could come round to where it has been, and stops there.
func (o *owner) above(yield func(*owner) bool) {
	first := o.plan().parent()
	for at, n := first, 0; at != nil && at != o && (n == 0 || at != first) && n < maxParents && yield(at); n++ {
		at = at.plan().parent()
	}
}

// top is the highest of the owners above, or the owner itself.
func (o *owner) top() *owner {
	for n, parent := 0, o.plan().parent(); parent != nil && n < maxParents; n++ {
		o, parent = parent, parent.plan().parent()
	}
	return o
}

func (o *owner) isBelow(other limiter.Subject) bool {
	for at := range o.above {
		if at.subject() == other {
			return true
		}
	}
	return false
}

// topCycle is the cycle that an owner's own plan, which may be nil, gives it. It is nil where that is the keyspace's.
func (p *Plan) topCycle() *Cycle {
	if parent := p.parent(); parent != nil {
		p = parent.top().plan()
	}
	if p == nil {
		return nil
	}
	return p.Cycle
}

// family is what is below one owner. It is worked out from the owners' settings, and is not stored.
type family struct {
	children table.Sorted[uint32]
	// atDepth counts its children, theirs, and so on.
	atDepth [maxParents]int
}

func (r *records) hasChildren(o *owner) bool { return r.families[o] != nil }

// link counts an owner and all below it in the families above a parent, or with -1, takes them out.
func (r *records) link(o, parent *owner, sign int) {
	if parent == nil {
		return
	}
	if r.families == nil {
		r.families = map[*owner]*family{}
	}
	if r.families[parent] == nil {
		r.families[parent] = new(family)
	}
	below := value(r.families[o]).atDepth
	for depth, at := range append([]*owner{parent}, slices.Collect(parent.above)...) {
		counts := r.families[at].atDepth[depth:]
		counts[0] += sign
		for i := range counts[1:] {
			counts[i+1] += sign * below[i]
		}
	}
	if children := &r.families[parent].children; sign > 0 {
		children.Add(o.serial)
	} else if children.Remove(o.serial); children.Len() == 0 {
		delete(r.families, parent)
	}
}

// checkLink refuses a parent for an owner, which is nil if it is new.
func (r *records) checkLink(o, parent *owner) *Fault {
	if o != nil && (parent == o || parent.isBelow(o.subject())) {
		return Faultf(FaultInvalid, "parent: %.64q is this owner or is below it, which would make a loop", parent.name().Owner)
	}
	levels := 1 + len(slices.Collect(parent.above))
	for _, count := range value(r.families[o]).atDepth {
		levels += min(count, 1)
	}
	if levels > maxParents {
		return Faultf(FaultInvalid, "parent: some owner would then have %d above it, and the most is %d", levels, maxParents)
	}
	return nil
}

// linkAll finds the parents of a snapshot's owners, once all of those are there.
func (r *records) linkAll(children []*owner) error {
	for _, o := range children {
		named := o.plan().Parent
		parent := r.findOwner(OwnerName{o.Keyspace, named.Name})
		if parent == nil || r.checkLink(o, parent) != nil {
			return errors.New("an owner has lost its parent")
		}
		named.owner = parent
		r.link(o, parent, 1)
	}
	return nil
}

// members appends an owner's keys, and all owners below it with their keys. It reports false if they are more than most.
func (r *records) members(all []limiter.Subject, o *owner, most int) (_ []limiter.Subject, fit bool) {
	f := value(r.families[o])
	if len(all)+o.keyCount()+f.children.Len() > most {
		return nil, false
	}
	for serial := range o.serials(0) {
		_, key := r.slots.At(serial)
		all = append(all, key.subject(serial))
	}
	for serial := range f.children.From(0) {
		if all, fit = r.members(append(all, limiter.OwnerSubject(serial)), r.owners.At(serial), most); !fit {
			return nil, false
		}
	}
	return all, true
}

// parentNamed returns nil if there is no such owner.
func (s *State) parentNamed(keyspace, name string) *Parent {
	if o := s.records.findOwner(OwnerName{keyspace, name}); name != "" && o != nil {
		return &Parent{Name: o.name().Owner, owner: o}
	}
	return nil
}

// checkFamily comes before a change to the plan of an owner, which is nil if it is new.
func (tx *txn) checkFamily(name OwnerName, o *owner, c *PlanChange) *Fault {
	isMoved := c.Parent != nil && *c.Parent != value(value(o.plan()).Parent).Name
	if parent := tx.records.findOwner(OwnerName{name.Keyspace, value(c.Parent)}); isMoved && *c.Parent != "" {
		if *c.Parent == name.Owner {
			return Faultf(FaultInvalid, "parent: an owner cannot be its own parent")
		}
		if !parent.exists() {
			return Faultf(FaultInvalid, "parent: there is no owner %.64q in this keyspace; create it first", *c.Parent)
		}
		if fault := tx.records.checkLink(o, parent); fault != nil {
			return fault
		}
	}
	hasChildren := tx.records.hasChildren(o)
	if o == nil || !isMoved && (c.Cycle == nil || !hasChildren) {
		return nil
	}
	if fault := tx.checkNoCycleSweep(name.Keyspace); fault != nil {
		return fault
	}
	if hasChildren {
		return tx.checkSweepRoom(nil)
	}
	return tx.checkSweepRoom(o)
}

// checkNoCycleSweep comes before a change to a keyspace's families. Such a sweep goes by them as they are now, so they must stay as they were.
func (tx *txn) checkNoCycleSweep(keyspace string) *Fault {
	if tx.Policy().isSweeping(func(s *sweep) bool { return s.Keyspace == keyspace && value(s.Replan).NewCycle }) {
		return busy("a change of cycle in this keyspace is still being carried out")
	}
	return nil
}
