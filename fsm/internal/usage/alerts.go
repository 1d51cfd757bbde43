package usage

import (
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// alerted is the highest threshold that was announced of a ledger, and its limit's size then.
type alerted struct {
	_       struct{} `cbor:",toarray"`
	Ledger  LedgerID
	Size    int64
	Percent int32
}

// Crossed is told of a threshold that a ledger has reached.
type Crossed func(l limiter.Ledger, percent int32)

// Alert calls crossed for each of a rule's thresholds that the cell has reached, once in
// each period. It compares the draft with what is published, so call it before Publish.
func (tx *Tx) Alert(c *Cell, r *limiter.Rule, crossed Crossed) {
	for _, l := range c.View(Drafted).Ledgers {
		// A past period counts only when a late report moves it.
		if l.Window == r.Window && l.Name == r.LedgerName() && (l.Period == r.Period || l.Used+l.Lost > goneBefore(c, &l)) {
			tx.alert(c, r, l, 0, crossed)
		}
	}
}

func goneBefore(c *Cell, l *limiter.Ledger) int64 {
	old := c.View(Published).Ledger(idOf(l))
	return old.Used + old.Lost
}

// alert counts the thresholds up to atLeast as reached, whatever the usage.
func (tx *Tx) alert(c *Cell, r *limiter.Rule, l limiter.Ledger, atLeast int32, crossed Crossed) {
	was := c.View(Drafted).alertedOf(idOf(&l))
	is := alerted{Ledger: idOf(&l), Size: r.Size, Percent: was.Percent}
	if r.Size > was.Size { // a raise arms those that it has put out of reach again
		is.Percent = min(is.Percent, highestReached(r, goneBefore(c, &l)))
	}
	for _, percent := range r.AlertAt {
		if percent > is.Percent && (percent <= atLeast || r.Reaches(l.Used+l.Lost, percent)) {
			is.Percent = percent
			crossed(l, percent)
		}
	}
	if is.Percent != was.Percent || is.Percent > 0 && is.Size != was.Size {
		rare := tx.Edit(c).rare()
		rare.Alerted = append(slices.DeleteFunc(slices.Clone(rare.Alerted), func(a alerted) bool { return a.Ledger == is.Ledger }), is)
	}
}

func highestReached(r *limiter.Rule, gone int64) (highest int32) {
	for _, percent := range r.AlertAt {
		if r.Reaches(gone, percent) {
			highest = percent
		}
	}
	return highest
}

func (u *Usage) alertedOf(id LedgerID) alerted {
	for _, a := range u.Rarely().Alerted {
		if a.Ledger == id {
			return a
		}
	}
	return alerted{}
}

// MayAlert is false for a usage that has nothing to hold against a threshold.
func (u *Usage) MayAlert() bool { return len(u.Ledgers) > 0 || u.Rarely().Options != nil }

// FallsLow reports whether a rule has just gone below its AlertBelow. It does so once, until that much has been left again.
func (tx *Tx) FallsLow(c *Cell, r *limiter.Rule) bool {
	id, low := LedgerOf(r), c.View(Drafted).options().Low
	isSame := func(other LedgerID) bool { return other.Name == id.Name && other.Window == id.Window }
	i, isLow := slices.IndexFunc(low, isSame), r.Remaining+r.OnHold < r.AlertBelow
	if isLow && i >= 0 && low[i] == id || !isLow && i < 0 {
		return false
	}
	others := slices.DeleteFunc(slices.Clone(low), isSame)
	if isLow {
		others = append(others[max(len(others)+1-maxLedgers, 0):], id)
	}
	tx.Edit(c).editOptions().Low = others
	return isLow && (i < 0 || r.Size >= r.AlertBelow) // a new period began with all of Size
}
