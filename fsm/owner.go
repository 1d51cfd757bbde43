package fsm

import (
	"iter"
	"sync/atomic"

	"github.com/keytoll/keytoll/fsm/internal/usage"
	"github.com/keytoll/keytoll/limiter"
)

// OwnerSettings is what all of an owner's keys share.
type OwnerSettings struct {
	Limits     []limiter.Limit `cbor:"1,keyasint,omitempty"`
	Disabled   bool            `cbor:"2,keyasint,omitempty"`
	Generation uint64          `cbor:"3,keyasint,omitempty"`
	Plan       *Plan           `cbor:"4,keyasint,omitempty"`
}

// OwnerName names an owner, which exists only within a keyspace.
type OwnerName struct {
	Keyspace string `cbor:"1,keyasint"`
	Owner    string `cbor:"2,keyasint"`
}

// owner comes into being with its first key or settings, and stays, so that
// its ledgers outlive both.
type owner struct {
	// OwnerName is the one that it was made with. Whatever is shown or stored must come from name.
	OwnerName
	erasedAs atomic.Pointer[OwnerName]
	serial   uint32
	hasKeys  atomic.Bool
	settings atomic.Pointer[OwnerSettings] // nil if there are none
	usage    usage.Cell
	keys     []uint32              // sorted serials, while they are few; guarded by State.mu, and only appended to in place
	crowd    atomic.Pointer[crowd] // in their place
}

// name is what the owner is called now.
func (o *owner) name() *OwnerName {
	if name := o.erasedAs.Load(); name != nil {
		return name
	}
	return &o.OwnerName
}

// isDisabled reports whether the owner, which may be nil, or one above it is.
func (o *owner) isDisabled() bool {
	for n := 0; o != nil && n <= maxParents; n++ {
		settings := o.settings.Load()
		if settings == nil || settings.Disabled {
			return settings != nil
		}
		o = settings.Plan.parent()
	}
	return false
}

func (o *owner) subject() limiter.Subject { return limiter.OwnerSubject(o.serial) }

// exists reports whether the API shows the owner. Its statements outlive that.
func (o *owner) exists() bool { return o != nil && (o.hasKeys.Load() || o.settings.Load() != nil) }

// Owner returns an owner's settings, limits and usage, or nil if it has no settings.
func (s *State) Owner(name OwnerName, nowMs int64) (*OwnerSettings, []limiter.Rule, *Usage) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	o := s.records.findOwner(name)
	if o == nil {
		return nil, nil, nil
	}
	r := s.ownerRecord(o)
	return r.Settings, r.Rules(nowMs), r.Usage()
}

// OwnerRecord is an owner at one moment. One whose name is empty stands for a
// keyspace's keys without an owner, and has nothing but statements.
type OwnerRecord struct {
	OwnerName
	Settings *OwnerSettings // nil if it has none

	owner *owner
	state *State
}

func (s *State) ownerRecord(o *owner) OwnerRecord {
	r := OwnerRecord{OwnerName: *o.name(), owner: o, state: s}
	if !s.Policy().isSweeping(func(s *sweep) bool { return s.Clears && s.Keyspace == o.Keyspace }) {
		r.Settings = o.settings.Load()
	}
	return r
}

// FindOwner reports false for an owner that never had a key or settings.
func (s *State) FindOwner(name OwnerName) (OwnerRecord, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if o := s.records.findOwner(name); o != nil {
		return s.ownerRecord(o), true
	}
	return OwnerRecord{}, false
}

// ScanOwners is Scan for owners.
func (s *State) ScanOwners(from uint32) iter.Seq[*OwnerRecord] {
	s.mu.RLock()
	defer s.mu.RUnlock()
	owners := s.records.owners
	return func(yield func(*OwnerRecord) bool) {
		var r OwnerRecord
		for serial := from; int(serial) < owners.Len(); serial++ {
			if r = s.ownerRecord(owners.At(serial)); !yield(&r) {
				return
			}
		}
	}
}

// Serial numbers the owners in the order that the cluster first met them.
func (r *OwnerRecord) Serial() uint32 { return r.owner.serial }

// Exists reports whether the owner has keys or settings.
func (r *OwnerRecord) Exists() bool { return r.owner.hasKeys.Load() || r.Settings != nil }

// Tier is the owner's own, or else its keyspace's default for owners.
func (r *OwnerRecord) Tier() string { return r.state.Policy().planOf(r.OwnerName, r.Settings).Tier }

// Cycle is the top owner's own, or else its keyspace's. It is nil if neither has one.
func (r *OwnerRecord) Cycle() *Cycle { return r.state.Policy().planOf(r.OwnerName, r.Settings).Cycle }

// Usage is the owner's usage as it stands now.
func (r *OwnerRecord) Usage() *Usage { return new(r.readUsage(new(usage.Buffer))) }

//go:noinline
func (r *OwnerRecord) readUsage(buffer *usage.Buffer) Usage {
	return exported(r.state.Policy().readUsage(payer{owner: r.owner}, usage.Published, buffer))
}

// Rules returns the limits that the owner's keys share.
func (r *OwnerRecord) Rules(nowMs int64) []limiter.Rule {
	rules, _ := r.state.Policy().ownerRules(nil, r.owner, nowMs, usage.Published)
	return rules
}

// ActiveKeys counts the owner's keys that could pass.
func (r *OwnerRecord) ActiveKeys(nowMs int64) (count int) {
	r.state.mu.RLock()
	serials := r.owner.serials(0)
	r.state.mu.RUnlock()
	var k Key
	for serial := range serials {
		if r.state.records.load(serial, &k) != nil && k.Status(nowMs) == Active {
			count++
		}
	}
	return count
}
