package usage

import (
	"slices"

	"github.com/keytoll/keytoll/fsm/internal/table"
)

// mostSpare bounds the drafts that are kept to be used again.
const mostSpare = 8192

// Tx is the changes of the running command. Readers see none of them before Publish.
// One goroutine uses it, for one command after another. The zero value is ready.
type Tx struct {
	nowMs  int64
	edited []*Cell

	spare   []*Draft
	buffer  Buffer
	commons commonCache
	details detailsCache
	names   table.Names
}

// Begin starts a command, which runs at a time.
func (tx *Tx) Begin(nowMs int64) { tx.nowMs = nowMs }

// Edit returns a cell's draft. A new one has dropped the periods and days that are over.
func (tx *Tx) Edit(c *Cell) *Draft {
	if c.draft != nil {
		return c.draft
	}
	if last := len(tx.spare) - 1; last >= 0 {
		c.draft, tx.spare = tx.spare[last], tx.spare[:last]
	} else {
		c.draft = new(Draft)
	}
	d := c.draft
	own := d.Ledgers[:0]
	*d = Draft{Usage: c.current.Load().Unpack(&tx.buffer), names: &tx.names}
	d.Ledgers = append(own, d.Ledgers...)
	d.dropOld(tx.nowMs)
	tx.edited = append(tx.edited, c)
	return d
}

// Publish makes every draft its cell's usage. No draft may be used afterwards.
func (tx *Tx) Publish() {
	for _, c := range tx.edited {
		if tx.store(c, &c.draft.Usage); len(tx.spare) < mostSpare {
			tx.spare = append(tx.spare, c.draft)
		}
		c.draft = nil
	}
	tx.edited = tx.edited[:0]
}

// Load puts a snapshot's usage in a cell, as it is. It spoils u, which may be nil.
func (tx *Tx) Load(c *Cell, u *Usage) {
	if u == nil {
		return
	}
	for i := range u.Ledgers {
		u.Ledgers[i].Name = tx.names.Share(u.Ledgers[i].Name)
	}
	tx.store(c, u)
}

// FreeAllowances takes every node's allowance out of a cell that has no draft, and changes nothing else.
func (tx *Tx) FreeAllowances(c *Cell) {
	if u := c.View(Published); len(u.Ledgers) > 0 {
		u.Ledgers = slices.Clone(u.Ledgers)
		for i := range u.Ledgers {
			u.Ledgers[i].Held = nil
		}
		tx.store(c, u)
	}
}
