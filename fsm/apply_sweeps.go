package fsm

import (
	"iter"
	"slices"

	"github.com/keytoll/keytoll/fsm/internal/format"
	"github.com/keytoll/keytoll/fsm/internal/usage"
	"github.com/keytoll/keytoll/limiter"
)

const (
	// sweepStep bounds the serial numbers that one command visits for a sweep.
	sweepStep = 1024
	// maxSweeps bounds those that are under way. A command that would start another waits.
	maxSweeps = 256
)

// sweeping is how far the sweeps that go round together have come.
type sweeping struct {
	Next uint32 `cbor:"1,keyasint,omitempty"`
	Lap  uint64 `cbor:"2,keyasint,omitempty"`
}

// busy refuses a command that can run once the sweeps have finished.
func busy(why string) *Fault { return Faultf(FaultBusy, "%s"+tryAgain, why) }

const tryAgain = "; try again in a few seconds"

// Sweeping reports whether a change to many records has yet to reach them all. A command that got FaultBusy waits for that.
func (s *State) Sweeping() bool { return len(s.Policy().sweeps) > 0 }

// isTooWide reports whether one command may not visit an owner's keys, or with nil, all records.
func (tx *txn) isTooWide(o *owner) bool {
	if o != nil {
		return tx.Has(format.Sweeps) && o.keyCount() > int(tx.sweepStep)
	}
	return tx.draft != nil || tx.Has(format.Sweeps) && tx.records.end() > tx.sweepStep
}

// checkSweepRoom comes before a command changes anything, if it may start a sweep.
func (tx *txn) checkSweepRoom(o *owner) *Fault {
	if len(tx.Policy().sweeps) >= maxSweeps && tx.isTooWide(o) {
		return busy("many changes to tiers, keyspaces or large owners are still being carried out")
	}
	return nil
}

// newSweep stamps a sweep with the command's place in time.
func (tx *txn) newSweep(s sweep) *sweep {
	s.Revision, s.Format, s.Clock, s.Owners = tx.nextRevision(), tx.Format(), tx.clock, uint32(tx.records.owners.Len())
	return &s
}

// sweep carries a change out, or if it is too wide, lists it. Call it before publishing the record that has changed.
func (tx *txn) sweep(s *sweep) {
	o := tx.records.owner(s.Owner)
	subjects, fit := tx.reach(o, 0, tx.records.end()), !tx.isTooWide(o)
	if top := tx.records.owner(s.Family); top != nil && !fit {
		var members []limiter.Subject
		members, fit = tx.records.members(nil, top, int(tx.sweepStep))
		subjects = slices.Values(members)
	}
	if fit {
		for subject := range subjects {
			if who := tx.records.payer(subject, new(Key)); s.covers(who, tx.Policy()) {
				s.applyTo(who, tx.editable(who), nil)
				tx.sweepRecord(s, who)
			}
		}
		return
	}
	if o == nil {
		s.Next, s.Lap = tx.chores.Sweeping.Next, tx.chores.Sweeping.Lap
	} else if s.Revokes {
		tx.records.crowdOf(o).revokedAtMs.Store(s.Clock.NowMs)
	}
	tx.publishSweeps(append(slices.Clip(tx.Policy().sweeps), s))
}

// reach yields an owner's keys, or with nil all keys and owners, in a range of serial numbers.
func (tx *txn) reach(o *owner, from, to uint32) iter.Seq[limiter.Subject] {
	if o == nil {
		return tx.records.subjects(from, to)
	}
	return func(yield func(limiter.Subject) bool) {
		for serial := range o.serials(from) {
			if _, key := tx.records.slots.At(serial); serial >= to || !yield(key.subject(serial)) {
				return
			}
		}
	}
}

// sweepRecord does what a sweep asks of a subject besides its usage. Doing it twice does no harm.
func (tx *txn) sweepRecord(s *sweep, who payer) {
	switch k := who.key; {
	case s.Watches:
		tx.watch(who.subject())
	case s.Clears && k == nil:
		tx.publishSettings(who.owner, nil)
	case s.Revokes && k.slot.Record.Load().lifecycle.revokedAtMs == 0:
		k.RevokedAtMs = s.Clock.NowMs
		tx.publishKey(k)
	}
}

// editable is a subject's usage for the command to change. One that has never had any has nothing to catch up with.
func (tx *txn) editable(who payer) usage.Editable {
	if c := who.cell(); who.key != nil && c.IsBlank() {
		tx.records.preserve(who.subject())
		return tx.usage.Open(c)
	}
	return tx.usage.Open(tx.cell(who.subject()))
}

// cell finds a subject's usage for the command to change, and has it catch up. It returns nil if there is no such subject.
func (tx *txn) cell(subject limiter.Subject) *usage.Cell {
	c, p := tx.records.cell(subject), tx.Policy()
	if tx.records.preserve(subject); c == nil || len(p.sweeps) == 0 {
		return c
	}
	if last := p.sweeps[len(p.sweeps)-1].Revision; c.View(usage.Drafted).Rarely().CaughtUp < last {
		tx.usage.CatchUp(c, p.caughtUp(tx.records.payer(subject, new(Key)), usage.Drafted), last)
	}
	return c
}

// sweepSome takes the oldest sweep of an owner's keys one step on, and all the others. It reports whether any is left.
func (tx *txn) sweepSome() bool {
	sweeps := slices.Clone(tx.Policy().sweeps)
	if len(sweeps) == 0 {
		return false
	}
	finished := map[uint64]bool{}
	if i := slices.IndexFunc(sweeps, func(s *sweep) bool { return s.Owner != 0 }); i >= 0 {
		s := new(*sweeps[i])
		sweeps[i], finished[s.Revision] = s, tx.stepOwner(s)
	}
	if round := slices.DeleteFunc(slices.Clone(sweeps), func(s *sweep) bool { return s.Owner != 0 }); len(round) > 0 {
		at := tx.stepRound(round)
		for _, s := range round {
			finished[s.Revision] = at.Lap > s.Lap+1 || at.Lap > s.Lap && at.Next >= s.Next
		}
	}
	tx.announce()
	tx.publishSweeps(slices.DeleteFunc(sweeps, func(s *sweep) bool { return finished[s.Revision] }))
	return tx.Sweeping()
}

func (tx *txn) stepOwner(s *sweep) (finished bool) {
	o, visited := tx.records.owner(s.Owner), 0
	for subject := range tx.reach(o, s.Next, MaxKeys) {
		if visited++; visited > int(tx.sweepStep) {
			s.Next = subject.Serial()
			return false
		}
		tx.visit(subject, s)
	}
	if s.Revokes {
		o.crowd.Load().revokedAtMs.Store(0)
	}
	return true
}

func (tx *txn) stepRound(round []*sweep) sweeping {
	at, end := &tx.chores.Sweeping, tx.records.end()
	for subject := range tx.records.subjects(at.Next, min(at.Next+tx.sweepStep, end)) {
		tx.visit(subject, round...)
	}
	if at.Next += tx.sweepStep; at.Next >= end {
		at.Next, at.Lap = 0, at.Lap+1
	}
	return *at
}

func (tx *txn) visit(subject limiter.Subject, sweeps ...*sweep) {
	who, isCaughtUp := tx.records.payer(subject, new(Key)), false
	for _, s := range sweeps {
		if !s.covers(who, tx.Policy()) {
			continue
		}
		if !isCaughtUp {
			tx.editable(who)
			isCaughtUp = true
		}
		tx.sweepRecord(s, who)
	}
}
