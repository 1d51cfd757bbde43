package fsm

import (
	"github.com/keytoll/keytoll/fsm/internal/usage"
	"github.com/keytoll/keytoll/limiter"
)

// txn is one command at work, and the only thing that changes a State. It ties the parts together.
//
// Decisions read while it runs, and must never see a record without the usage that goes
// with it: a new cycle would show a fresh quota, and a reset an old allowance. So a record
// is published only through the methods here, each of which publishes the usage first.
type txn struct {
	*State
	nowMs int64
	by    authority

	watched   []limiter.Subject // for thresholds
	successor *txn              // of a restore
	ruled     Key               // scratch, for rulesOf
	draft     *policyDraft      // while a file is applied
}

func (s *State) begin() *txn {
	s.records.stepCaptures()
	s.usage.Begin(s.clock.NowMs)
	return &txn{State: s, nowMs: s.clock.NowMs}
}

// nextRevision is the revision that the command makes, if it changes anything.
func (tx *txn) nextRevision() uint64 {
	if tx.draft != nil { // each record has its own
		return tx.events.Header().Revision + uint64(len(tx.draft.events)) + 1
	}
	return tx.events.Header().Revision + 1
}

// edit returns the draft of a subject's usage. The subject must exist.
func (tx *txn) edit(subject limiter.Subject) *usage.Draft {
	return tx.usage.Edit(tx.cell(subject))
}

func (tx *txn) insertKey(k *Key) {
	tx.usage.Publish()
	tx.records.insert(k, tx.nextRevision())
}

// publishKey and publishSettings have the usage catch up first, since a sweep goes by the record as it was.
func (tx *txn) publishKey(k *Key) {
	tx.editable(payer{key: k})
	tx.usage.Publish()
	tx.records.replace(k)
}

func (tx *txn) publishSettings(o *owner, settings *OwnerSettings) {
	tx.cell(o.subject())
	tx.usage.Publish()
	tx.records.setSettings(o, settings)
}

func (tx *txn) eraseKeys(serials ...uint32) {
	tx.usage.Publish()
	for _, serial := range serials {
		tx.records.erase(serial)
	}
}

func (tx *txn) publishSweeps(sweeps []*sweep) {
	if tx.draft != nil {
		tx.draft.policy.sweeps = sweeps
		return
	}
	p := *tx.Policy()
	p.sweeps = sweeps
	tx.usage.Publish()
	tx.policy.Store(&p)
}

func (tx *txn) publishPolicy(event *Event, change func(*Policy)) Result {
	if tx.draft != nil {
		change(tx.draft.policy)
		return Result{Event: event}
	}
	p := tx.Policy().clone()
	change(p)
	tx.usage.Publish()
	tx.policy.Store(p)
	return Result{Event: event}
}
