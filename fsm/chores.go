package fsm

import (
	"math"

	"github.com/keytoll/keytoll/fsm/internal/format"
	"github.com/keytoll/keytoll/fsm/internal/usage"
	"github.com/keytoll/keytoll/limiter"
)

// The keyspaces' own purging looks at purgeStep keys at a time, so that no entry takes long.
const (
	purgeStep    = 16_384
	purgeEveryMs = 200
	tidyStep     = 16
)

// chores is how far the work that no command asks for has come. Each Settle does a little of it.
type chores struct {
	TidyNext uint64   `cbor:"11,keyasint"`
	Purging  purging  `cbor:"20,keyasint,omitzero"`
	Sweeping sweeping `cbor:"31,keyasint,omitzero"`
	Erasing  *erasing `cbor:"40,keyasint,omitempty"`
}

// purging is no array, since the encoder never omits one, and the first format must not have it.
type purging struct {
	Next uint32 `cbor:"1,keyasint"`
	AtMs int64  `cbor:"2,keyasint"`
}

// choreStep bounds the holds that one command expires, and the serial numbers that it visits for a departure.
func (tx *txn) choreStep() uint32 {
	if tx.Has(format.Sweeps) {
		return sweepStep
	}
	return 8192
}

// doChores reports whether another Settle is wanted at once.
func (tx *txn) doChores() (again bool) {
	again = tx.windUpSome()
	again = tx.expireSome() || again
	tx.announce()
	again = tx.sweepSome() || again
	again = tx.eraseSome() || again
	tx.tidy()
	tx.purgeOld()
	if tx.Has(format.Sweeps) {
		tx.repeats.expire(tx.nowMs, sweepStep)
	} else {
		tx.repeats.expire(tx.nowMs, math.MaxInt)
	}
	tx.upload.expire(tx.nowMs)
	return again
}

// tidy drops old periods from the next few subjects. Busy ones drop theirs as
// they go; this reaches the idle ones without ever visiting all at once.
func (tx *txn) tidy() {
	dropOld := func(subject limiter.Subject) {
		if tx.records.cell(subject).View(usage.Published).HasOld(tx.nowMs) {
			tx.edit(subject)
		}
	}
	slots, owners := &tx.records.slots, tx.records.owners
	for range tidyStep {
		tx.chores.TidyNext++
		serial := uint32(tx.chores.TidyNext % uint64(slots.End()+1))
		if _, key := slots.At(serial); key != nil {
			dropOld(key.subject(serial))
		}
		if o := owners.At(uint32(tx.chores.TidyNext % uint64(owners.Len()+1))); o != nil {
			if dropOld(o.subject()); o.usage.View(usage.Drafted).Detailed().Book.IsUntidy(tx.clock.Clock) {
				tx.edit(o.subject()).Book(tx.clock.Clock)
			}
		}
	}
}

// purgeOld is not audited: a steady trickle would push everything else out of the trail.
func (tx *txn) purgeOld() {
	p, slots := tx.Policy(), &tx.records.slots
	if !p.hasPlans || tx.clock.LatestMs < tx.chores.Purging.AtMs+purgeEveryMs {
		return
	}
	afterMs := map[string]int64{}
	for name, ks := range p.keyspaces {
		if ms := value(ks.Plan).PurgeAfter.Ms; ms > 0 {
			afterMs[name] = ms
		}
	}
	if len(afterMs) == 0 {
		return
	}
	first := tx.chores.Purging.Next
	end := min(first+purgeStep, slots.End())
	var due []uint32
	for serial := first; serial < end; serial++ {
		if slot, key := slots.At(serial); key != nil {
			since := key.lifecycle.deadSince(tx.nowMs)
			if since != 0 && afterMs[key.terms().keyspace] > 0 && tx.nowMs >= since+afterMs[key.terms().keyspace] && slot.Value.View(usage.Drafted).OpenHolds() == 0 {
				if due = append(due, serial); len(due) == sweepStep && tx.Has(format.Sweeps) {
					end = serial + 1
				}
			}
		}
	}
	if tx.chores.Purging = (purging{Next: end, AtMs: tx.clock.LatestMs}); end >= slots.End() {
		tx.chores.Purging.Next = 0
	}
	tx.eraseKeys(due...)
}
