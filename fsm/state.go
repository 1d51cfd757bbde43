package fsm

import (
	"sync"
	"sync/atomic"

	"github.com/keytoll/keytoll/limiter"
)

// The most that the state holds. A command that needs more is refused.
const (
	MaxKeys      = 10_000_000 // revoked ones included, until they are purged
	MaxLimits    = 16         // of one key, owner or tier
	maxOwners    = 10_000_000
	MaxRotations = 10_000 // for one key
	MaxPolicies  = 1_000  // each of tiers, keyspaces and gates
)

// State is one replica. What a decision reads is reached through atomic
// pointers; mu guards the rest.
type State struct {
	era     uint64 // rises with each restore from a backup, which renumbers keys
	format  atomic.Int32
	policy  atomic.Pointer[Policy]
	boots   atomic.Pointer[[]Boot]
	leaving atomic.Pointer[[]departure] // oldest first
	slots   slotTable
	byHash  keyIndex
	byID    keyIndex

	mu       sync.RWMutex
	index    uint64 // of the last log entry applied
	revision uint64 // counts changes; unlike index, it carries over a restore
	nowMs    int64  // the time in the last command
	// From format 2: the latest time in any command, and when statements began.
	latestMs, countedFromMs int64

	owners       []*owner // by serial; only appended to
	ownersByName map[string]map[string]*owner
	names        map[string]string
	terms        termsCache
	ledgerLists  ledgersCache
	zones        []*limiter.Zone // only appended to

	removed  []string // node ids that may never boot again
	lost     int64
	tidyNext uint64
	audit    []*Event
	activity []Minute
	outcomes recent[*outcome]
	refusals recent[*refusal]
	repeats  repeats
	topUps   repeats
	purging  purging
	upload   upload

	holds holds
	memos memos
	room  room

	hasAlerts  bool
	announced  uint64 // counts thresholds, as revision does changes
	thresholds []*Threshold
	webhook    *Webhook

	drafts     []*usageCell
	spare      []*Usage
	ledgerRoom ledgerRoom
	watched    []limiter.Subject
}

// New returns the state of a cluster that has applied nothing.
func New() *State {
	s := empty()
	s.policy.Store(builtInPolicy())
	return s
}

func empty() *State {
	s := &State{
		ownersByName: map[string]map[string]*owner{},
		names:        map[string]string{},
		repeats:      repeats{span: "24 hours"},
		topUps:       repeats{span: "7 days"},
		room:         room{size: MaxRemembered},
	}
	s.boots.Store(&[]Boot{})
	s.format.Store(FirstFormat)
	return s
}

// Era changes when a backup replaces the state. Serial numbers, and so
// allowances, mean nothing across eras.
func (s *State) Era() uint64 { return s.era }

// Policy returns the tiers, keyspaces and gates.
func (s *State) Policy() *Policy { return s.policy.Load() }

// LoadByHash sets into to the key that has, or had, a secret, and reports
// whether there is one. It allocates nothing, and into may be nil.
func (s *State) LoadByHash(h *Hash, into *Key) bool {
	return s.byHash.find(&s.slots, hashTag(h), into, func(p *packedKey) bool { return p.has(h) })
}

func (s *State) loadByID(id string, into *Key) bool {
	return s.byID.find(&s.slots, idTag(id), into, func(p *packedKey) bool { return p.id() == id })
}

// KeyByHash finds the key that has, or had, a secret. It returns nil if there is none.
func (s *State) KeyByHash(h *Hash) *Key {
	if k := new(Key); s.LoadByHash(h, k) {
		return k
	}
	return nil
}

// Key finds a key by id. It returns nil if there is none.
func (s *State) Key(id string) *Key {
	if k := new(Key); s.loadByID(id, k) {
		return k
	}
	return nil
}

// Stats are the state's totals.
type Stats struct {
	Index uint64
	Keys  int
	Lost  int64 // all allowance that ever went down with a node
	// Remembered counts open holds, closed ones and request ids.
	OpenHolds, Remembered int
}

// Stats returns the totals.
func (s *State) Stats() Stats {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return Stats{Index: s.index, Keys: s.slots.count, Lost: s.lost, OpenHolds: len(s.holds.byID), Remembered: s.room.used}
}

// insert gives a new key its place, and makes it visible.
func (s *State) insert(k *Key) {
	serial, reused := s.slots.next()
	if k.Life = 0; reused {
		k.Life = s.nextRevision()
	}
	s.insertAt(serial, k)
}

func (s *State) insertAt(serial uint32, k *Key) {
	k.serial, k.slot = serial, s.slots.fill(serial)
	s.publish(k)
	s.byID.add(idTag(k.ID), k.serial)
	s.byHash.add(hashTag(&k.Hash), k.serial)
	for i := range k.Former {
		s.byHash.add(hashTag(&k.Former[i].Hash), k.serial)
	}
}

// publish makes a new version of a key visible, under the owner that it names.
func (s *State) publish(k *Key) {
	if k.owner != nil && k.owner.Owner != k.Owner {
		k.owner.dropKeys(k.serial)
		k.owner = nil
	}
	if k.owner == nil && k.Owner != "" {
		k.owner = s.ensureOwner(OwnerName{k.Keyspace, k.Owner})
		k.owner.addKey(k.serial)
	}
	k.slot.key.Store(s.pack(k))
}

const mostInterned = 4096

// intern lets a million keys share one copy of a common name.
func (s *State) intern(name string) string {
	if shared, ok := s.names[name]; ok {
		return shared
	}
	if len(s.names) < mostInterned {
		s.names[name] = name
	}
	return name
}
