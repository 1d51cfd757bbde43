package usage

import (
	"slices"

	"github.com/keytoll/keytoll/fsm/internal/statement"
	"github.com/keytoll/keytoll/fsm/internal/table"
	"github.com/keytoll/keytoll/limiter"
)

// maxLedgers bounds a subject's ledgers, which renamed limits leave behind.
const maxLedgers = 64

// Draft is a Usage that one command is changing. Its Ledgers are its own. The rest is
// copied when it is first written, since a Settle may change one owner's a thousand times.
type Draft struct {
	Usage
	own   copied
	names *table.Names
}

// copied is a set of the lists that a Draft may write into.
type copied uint8

const (
	ownDetails copied = 1 << iota
	ownDays
	ownBook
	ownHeld
	ownRare
	ownOptions
)

// mustCopy reports whether the draft has yet to copy something, which the caller must then do.
func (d *Draft) mustCopy(what copied) bool {
	had := d.own&what != 0
	d.own |= what
	return !had
}

// details returns the draft's own copy. Its lists are still shared: replace them.
func (d *Draft) details() *Details {
	if d.mustCopy(ownDetails) {
		d.Details = new(*d.Detailed())
	}
	return d.Details
}

// rare and editOptions are like details.
func (d *Draft) rare() *Rare {
	if details := d.details(); d.mustCopy(ownRare) {
		details.Rare = new(*d.Rarely())
	}
	return d.Details.Rare
}

func (d *Draft) editOptions() *Options {
	if rare := d.rare(); d.mustCopy(ownOptions) {
		rare.Options = new(*d.options())
	}
	return d.Rarely().Options
}

// Open returns a ledger, and starts it if need be. inUse tells which ledgers may not make room for it.
func (d *Draft) Open(id LedgerID, inUse func(*limiter.Ledger) bool) *limiter.Ledger {
	if l := d.Find(id); l != nil {
		return l
	}
	if len(d.Ledgers) >= maxLedgers {
		if i := slices.IndexFunc(d.Ledgers, func(l limiter.Ledger) bool { return !limiter.IsPack(l.Name) && !inUse(&l) }); i >= 0 {
			d.Ledgers = slices.Delete(d.Ledgers, i, i+1)
		}
	}
	d.Ledgers = append(d.Ledgers, limiter.Ledger{Name: d.names.Share(id.Name), Window: id.Window, Period: id.Period})
	return &d.Ledgers[len(d.Ledgers)-1]
}

// Drop drops some ledgers, which arms their thresholds again.
func (d *Draft) Drop(isDropped func(limiter.Ledger) bool) {
	d.Ledgers = slices.DeleteFunc(d.Ledgers, isDropped)
	d.dropShortages()
	d.dropPaid()
	isGone := func(a alerted) bool { return d.Find(a.Ledger) == nil }
	if slices.ContainsFunc(d.Rarely().Alerted, isGone) {
		d.rare().Alerted = slices.DeleteFunc(slices.Clone(d.Rarely().Alerted), isGone)
	}
}

// Book returns an owner's statements.
func (d *Draft) Book(c statement.Clock) *statement.Book {
	b := &d.details().Book
	if d.mustCopy(ownBook) {
		b.Tidy(c)
	}
	return b
}

// Bill adds a count to one of the Book's statements.
func (d *Draft) Bill(st *statement.Statement, c *limiter.Count, t *limiter.Tally) {
	st.Admitted, st.Refused, st.Used = st.Admitted+t.Admitted, st.Refused+t.Refused, limiter.Sum(st.Used, c.Used)
	st.Units = d.addAmounts(st.Units, c.Units)
}

// addAmounts leaves the old sums as they are, since readers share them.
func (d *Draft) addAmounts(sums, added limiter.Amounts) limiter.Amounts {
	if added.AreZero() {
		return sums
	}
	known := len(sums)
	if sums = slices.Clone(sums).Add(added); len(sums) > known {
		for i := range sums {
			sums[i].Unit = d.names.Share(sums[i].Unit)
		}
	}
	sums = slices.DeleteFunc(sums, func(a limiter.Amount) bool { return a.Amount == 0 }) // after a refund
	return sums
}
