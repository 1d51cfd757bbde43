package fsm

import (
	"sync"
	"sync/atomic"

	"github.com/keytoll/keytoll/fsm/internal/boots"
	"github.com/keytoll/keytoll/fsm/internal/events"
	"github.com/keytoll/keytoll/fsm/internal/holds"
	"github.com/keytoll/keytoll/fsm/internal/statement"
	"github.com/keytoll/keytoll/fsm/internal/table"
	"github.com/keytoll/keytoll/fsm/internal/usage"
)

// The most that the state holds. A command that needs more is refused.
const (
	MaxKeys      = table.MaxSlots // revoked ones included, until they are purged
	MaxLimits    = 16             // of one key, owner or tier
	maxOwners    = 10_000_000
	MaxRotations = 10_000 // for one key
	MaxPolicies  = 1_000  // each of tiers, keyspaces, gates and domains

	// MaxRemembered is the room for open holds, closed ones and request ids together.
	MaxRemembered = holds.Places
	// OwnerShares is how many owners it takes to fill it. A key with no owner counts as one.
	OwnerShares = holds.Shares
)

// State is one replica: a front for its parts, none of which knows of another's.
// Its methods only read. A command changes it through a txn.
//
// What a decision reads is reached through atomic pointers, and mu guards the rest.
type State struct {
	era    uint64 // rises with each restore from a backup, which renumbers keys
	format atomic.Int32
	policy atomic.Pointer[Policy]

	mu    sync.RWMutex
	index uint64 // of the last log entry applied
	clock clock

	records  records // keys and owners
	zones    zones
	usage    usage.Tx
	holds    holds.Table
	boots    boots.Table
	events   events.Log[Event, Threshold]
	activity statement.Activity
	repeats  repeats
	chores   chores
	upload   upload
	// hasAlerts is set by the first limit with thresholds. Until then, no command looks for any.
	hasAlerts bool
	// sweepStep is the constant, unless a test wants a few keys to be many.
	sweepStep uint32
}

// New returns the state of a cluster that has applied nothing.
func New() *State {
	s := empty(FirstFormat)
	s.policy.Store(builtInPolicy())
	return s
}

func empty(format int) *State {
	s := &State{events: newEventLog(), repeats: newRepeats(), sweepStep: sweepStep}
	s.format.Store(int32(max(format, FirstFormat)))
	return s
}

// Era changes when a backup replaces the state. Serial numbers, and so
// allowances, mean nothing across eras.
func (s *State) Era() uint64 { return s.era }

// Policy returns the tiers, keyspaces, gates, units and domains.
func (s *State) Policy() *Policy { return s.policy.Load() }

// Stats are the state's totals.
type Stats struct {
	Index uint64
	Keys  int
	Lost  int64 // all allowance that ever went down with a node
	// Remembered counts open holds, closed ones and request ids.
	OpenHolds, Remembered int
	// Sweeps counts the changes that have taken effect, and have yet to reach all their records.
	Sweeps int
}

// Stats returns the totals.
func (s *State) Stats() Stats {
	s.mu.RLock()
	defer s.mu.RUnlock()
	open, places := s.holds.Counts(s.Format())
	return Stats{Index: s.index, Keys: s.records.slots.Count(), Lost: s.boots.Lost(), OpenHolds: open, Remembered: places, Sweeps: len(s.Policy().sweeps) + s.chores.Erasing.count()}
}
