package fsm

import (
	"slices"
	"strings"
	"sync/atomic"

	"github.com/keytoll/keytoll/limiter"
)

// OwnerSettings is what all of an owner's keys share.
type OwnerSettings struct {
	Limits     []limiter.Limit `cbor:"1,keyasint,omitempty"`
	Disabled   bool            `cbor:"2,keyasint,omitempty"`
	Generation uint64          `cbor:"3,keyasint,omitempty"`
}

// OwnerName names an owner, which exists only within a keyspace.
type OwnerName struct {
	Keyspace string `cbor:"1,keyasint"`
	Owner    string `cbor:"2,keyasint"`
}

// owner comes into being with its first key or settings, and stays, so that
// its ledgers outlive both.
type owner struct {
	OwnerName
	serial   uint32
	settings atomic.Pointer[OwnerSettings] // nil if there are none
	usage    usageCell
	keys     []uint32 // sorted serials; guarded by State.mu, and only appended to in place
}

func (o *owner) isDisabled() bool {
	if o == nil {
		return false
	}
	settings := o.settings.Load()
	return settings != nil && settings.Disabled
}

func (o *owner) subject() limiter.Subject { return limiter.OwnerSubject(o.serial) }

func (o *owner) addKey(serial uint32) {
	if i, _ := slices.BinarySearch(o.keys, serial); i < len(o.keys) {
		o.keys = slices.Insert(slices.Clone(o.keys), i, serial)
		return
	}
	o.keys = append(o.keys, serial)
}

func (o *owner) dropKey(serial uint32) {
	o.keys = slices.DeleteFunc(slices.Clone(o.keys), func(s uint32) bool { return s == serial })
}

func (s *State) findOwner(name OwnerName) *owner { return s.ownersByName[name.Keyspace][name.Owner] }

func (s *State) ensureOwner(name OwnerName) *owner {
	if o := s.findOwner(name); o != nil {
		return o
	}
	name = OwnerName{s.intern(name.Keyspace), strings.Clone(name.Owner)}
	o := &owner{OwnerName: name, serial: uint32(len(s.owners))}
	s.owners = append(s.owners, o)
	if s.ownersByName[name.Keyspace] == nil {
		s.ownersByName[name.Keyspace] = map[string]*owner{}
	}
	s.ownersByName[name.Keyspace][name.Owner] = o
	return o
}

// Owner returns an owner's settings, limits and usage, or nil if it has no settings.
func (s *State) Owner(name OwnerName, nowMs int64) (*OwnerSettings, []limiter.Rule, *Usage) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	o := s.findOwner(name)
	if o == nil {
		return nil, nil, nil
	}
	return o.settings.Load(), o.appendRules(nil, nowMs, false), o.usage.load()
}
