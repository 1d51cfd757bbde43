package usage

import "slices"

// Editable is a usage that a change may have to alter, so that the same code serves a command and a reader.
type Editable interface {
	View() *Usage
	// Edit is called only if there is something to change.
	Edit() *Draft
}

type opened struct {
	tx   *Tx
	cell *Cell
}

// Open is a cell as the running command may change it.
func (tx *Tx) Open(c *Cell) Editable { return opened{tx, c} }

func (o opened) View() *Usage { return o.cell.View(Drafted) }
func (o opened) Edit() *Draft { return o.tx.Edit(o.cell) }

// IsBlank reports whether the cell has never had anything. Only the running command may ask.
func (c *Cell) IsBlank() bool { return c.current.Load() == nil && c.draft == nil }

// Copy returns a draft of the published usage that belongs to no command. It is Editable, and cannot open ledgers or count.
func (c *Cell) Copy() *Draft {
	p := c.current.Load()
	u := p.Unpack(new(Buffer))
	d := &Draft{Usage: Usage{Ledgers: slices.Clone(u.Ledgers), LastUsedMs: u.LastUsedMs, Latest: u.Latest}}
	if p != nil { // not from u, or the buffer would be allocated too
		d.Earlier, d.Details = p.days(), p.details
	}
	return d
}

// View implements Editable.
func (d *Draft) View() *Usage { return &d.Usage }

// Edit implements Editable.
func (d *Draft) Edit() *Draft { return d }

// CatchUp publishes a Copy of a cell that has no draft, or with nil what it has, as being up to a revision.
func (tx *Tx) CatchUp(c *Cell, copied *Draft, revision uint64) {
	if copied == nil {
		copied = c.Copy()
	}
	copied.rare().CaughtUp = revision
	tx.store(c, &copied.Usage)
}
