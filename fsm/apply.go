package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/fsm/internal/format"
	"github.com/keytoll/keytoll/fsm/internal/holds"
)

// Apply runs the command that is stored at a log index. It takes c over: the
// caller must not change it afterwards.
func (s *State) Apply(index uint64, c *Command) Result {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.index = index
	s.clock.advance(c.AtMs, s.Has(Statements))
	tx := s.begin()
	defer tx.usage.Publish()

	op := c.operation()
	if c.Settle != nil { // it has its own numbering, and no actor
		return op.run(tx)
	}
	if r, done := s.outcome(c.ID); done {
		return r
	}
	r := tx.runChecked(c, &op)
	s.repeats.keepOutcome(c.ID, &r, tx.nowMs, s.Has(format.BriefRefusals))
	if next := tx.successor; next != nil {
		next.repeats.takeOutcomes(&s.repeats)
		defer next.usage.Publish()
		tx = next
	}
	if r.Event != nil {
		tx.audit(r.Event, &c.Actor)
	}
	tx.announce()
	return r
}

// runChecked does what all commands share: it checks the actor and the condition, and notes what changed.
func (tx *txn) runChecked(c *Command, op *operation) Result {
	var fault *Fault
	if tx.by, fault = tx.authenticate(&c.Actor, tx.nowMs); fault != nil {
		return refuse(fault)
	}
	if tx.Has(NarrowRights) {
		if fault = tx.permits(tx.by.rights(), c, op); fault != nil {
			return refuse(fault)
		}
	}
	if !tx.Has(format.Conditions) {
		return tx.run(op)
	}
	before := tx.recordOf(op.about)
	// A repeat's own first attempt has changed the record, and a refusal would invite another top-up.
	isRepeat := c.EditLimit != nil && tx.earlierTopUp(c.EditLimit) != nil
	if c.IfMatch != nil && !isRepeat && (before == nil || !slices.Contains(c.IfMatch, "*") && !slices.Contains(c.IfMatch, before.etag())) {
		return refuse(Faultf(FaultStale, "If-Match: it has changed since that ETag was read, or does not exist; read it again"))
	}
	r := tx.runWithLimits(op)
	if r.Event != nil && c.PurgeKey == "" { // a purge must not copy the key into the trail
		r.Event.Changes = changes(before, tx.recordOf(op.about), tx.Has(LegibleChanges))
	}
	return r
}

func (tx *txn) run(op *operation) Result {
	if tx.by.Tenant != nil && !op.forTenants {
		return refuse(Faultf(FaultForbidden, "Only an operator may do this"))
	}
	return op.run(tx)
}

func refuse(f *Fault) Result { return Result{Fault: f} }

// raiseFormat is not audited: nobody asks for it.
func (tx *txn) raiseFormat(to int) Result {
	if !tx.Has(Statements) && Statements.In(to) {
		tx.clock.LatestMs, tx.clock.CountedFromMs = tx.nowMs, tx.nowMs
	}
	if !tx.Has(format.RecordTopUps) && format.RecordTopUps.In(to) {
		tx.noteFormerCallers()
	}
	if !tx.Has(LateEntries) && LateEntries.In(to) {
		tx.clock.FinalMs = tx.clock.LatestMs
		tx.holds.ForgotUntil(tx.clock.LatestMs - holds.RememberedMs)
	}
	tx.format.Store(int32(max(tx.Format(), to)))
	tx.publishPolicy(nil, func(p *Policy) { p.boundsSums = tx.Has(format.BoundedSums) })
	return Result{}
}
