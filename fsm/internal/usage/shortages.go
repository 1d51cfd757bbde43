package usage

import (
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// shortage is the latest request that a ledger had too little left for. It goes with its ledger.
type shortage struct {
	_      struct{} `cbor:",toarray"`
	Ledger LedgerID
	Need   int64
	Used   int64 // of the ledger, then
	AtMs   int64
}

// FallShort notes that one of the cell's ledgers refused a request, which counts as reaching 100% of its rule.
func (tx *Tx) FallShort(c *Cell, r *limiter.Rule, l limiter.Ledger, s *limiter.Shortage, crossed Crossed) {
	tx.alert(c, r, l, 100, crossed)
	if id := idOf(&l); s.AtMs >= c.View(Drafted).shortageOf(id).AtMs {
		rare := tx.Edit(c).rare()
		others := slices.DeleteFunc(slices.Clone(rare.Shortages), func(old shortage) bool { return old.Ledger == id })
		rare.Shortages = append(others, shortage{Ledger: id, Need: s.Need, Used: l.Used, AtMs: s.AtMs})
	}
}

func (u *Usage) shortageOf(id LedgerID) shortage {
	for _, s := range u.Rarely().Shortages {
		if s.Ledger == id {
			return s
		}
	}
	return shortage{}
}

// TooLittleFor is what the last request needed that a quota refused, or 0 if it would fit by now or a smaller one has passed since.
func (u *Usage) TooLittleFor(r *limiter.Rule) int64 {
	s, l := u.shortageOf(LedgerOf(r)), u.Ledger(LedgerOf(r))
	// Usage alone can rise by a late report, and the last use by a request that this quota does not count.
	if r.Soft || s.Need <= l.Remaining(r.Size) || l.Used > s.Used && u.LastUsedMs > s.AtMs {
		return 0
	}
	return s.Need
}

// dropShortages drops those whose ledgers are gone.
func (d *Draft) dropShortages() {
	isGone := func(s shortage) bool { return d.Find(s.Ledger) == nil }
	if slices.ContainsFunc(d.Rarely().Shortages, isGone) {
		d.rare().Shortages = slices.DeleteFunc(slices.Clone(d.Rarely().Shortages), isGone)
	}
}
