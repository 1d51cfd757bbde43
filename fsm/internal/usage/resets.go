package usage

import (
	"slices"

	"github.com/keytoll/keytoll/fsm/internal/format"
	"github.com/keytoll/keytoll/limiter"
)

// reset is the revision at which one limit was reset alone. Reports from before it are ignored.
type reset struct {
	_        struct{} `cbor:",toarray"`
	Ledger   string
	Revision uint64
}

// ResetAt is when a limit was last reset alone, or 0.
func (u *Usage) ResetAt(ledger string) uint64 {
	for _, r := range u.options().Resets {
		if r.Ledger == ledger {
			return r.Revision
		}
	}
	return 0
}

// Reset drops every period's ledger, along with nodes' allowances. Packs stay as they are, and so does what holds have set aside.
func (d *Draft) Reset(atFormat int) {
	if d.reset(atFormat, func(ledger string) bool { return !limiter.IsPack(ledger) }); len(d.options().Resets) > 0 {
		d.editOptions().Resets = nil
	}
}

// ResetOnly is Reset for one limit.
func (d *Draft) ResetOnly(ledger string, revision uint64, atFormat int) {
	d.reset(atFormat, func(name string) bool { return name == ledger })
	others := slices.DeleteFunc(slices.Clone(d.options().Resets), func(r reset) bool { return r.Ledger == ledger })
	d.editOptions().Resets = append(others[max(len(others)+1-maxLedgers, 0):], reset{Ledger: ledger, Revision: revision})
}

func (d *Draft) reset(atFormat int, isReset func(ledger string) bool) {
	if d.Drop(func(l limiter.Ledger) bool { return isReset(l.Name) }); len(d.Rarely().Extended) == 0 {
		return
	}
	rare := d.rare()
	rare.Extended = slices.DeleteFunc(slices.Clone(rare.Extended), func(e extension) bool {
		return isReset(e.Name) && (!format.NearestTurn.In(atFormat) || d.heldOf(LedgerID{Name: e.Name, Window: e.Window, Period: e.Period}) == 0)
	})
}

// ResetOwner is Reset for an owner, which has no record of its own to keep its epoch in.
func (d *Draft) ResetOwner(revision uint64, atFormat int) {
	d.Reset(atFormat)
	d.rare().Generation, d.rare().Epoch = revision, revision
}

// RenewOwner starts a generation of an owner's limits.
func (d *Draft) RenewOwner(revision uint64) { d.rare().Generation = revision }

// ClearOwner is ResetOwner that drops the history and the packs too. The statements stay.
func (d *Draft) ClearOwner(revision uint64) {
	kept, packs := d.Detailed(), d.Packs()
	d.Usage = Usage{Details: &Details{Book: kept.Book, Held: kept.Held, Rare: &Rare{Epoch: revision, Generation: revision, CaughtUp: d.Rarely().CaughtUp}}}
	if d.own = d.own&^ownOptions | ownDetails | ownRare; packs.Count > 0 {
		d.editOptions().Packs = Packs{Count: packs.Count, DueMs: packs.DueMs}
	}
}
