package keyfile

import (
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/keytoll/keytoll/api/client"
)

var statementColumns = []string{"keyspace", "owner", "tiers", "metadata", "start", "end", "final", "admitted", "refused"}

// StatementWriter streams statements as CSV, with cells escaped as a key's are.
type StatementWriter struct {
	out   io.Writer
	units []string // nil until the header is written
	rows  []byte
}

// NewStatementWriter starts a file. Call Write at least once, for the header.
func NewStatementWriter(out io.Writer) *StatementWriter { return &StatementWriter{out: out} }

// Write adds a page of statements. The first page decides which units have a
// column. Usage of another unit is an error, so that none goes unbilled.
func (w *StatementWriter) Write(page []client.Statement) error {
	w.rows = w.rows[:0]
	if w.units == nil {
		w.units = unitsIn(page)
		w.rows = appendCSV(w.rows, slices.Concat(statementColumns, w.units))
	}
	var cells []string
	for i := range page {
		st := &page[i]
		for unit, used := range st.Used {
			if used != 0 && !slices.Contains(w.units, unit) {
				return fmt.Errorf("the file is incomplete: the unit %q first appears after its header was written", unit)
			}
		}
		var owner string
		if st.Owner != nil {
			owner = *st.Owner
		}
		cells = append(cells[:0], st.Keyspace, owner, jsonText(st.Tiers), string(st.Metadata), st.Start.String(), st.End.String(),
			strconv.FormatBool(st.Final), strconv.FormatInt(st.Admitted, 10), strconv.FormatInt(st.Refused, 10))
		for _, unit := range w.units {
			cells = append(cells, strconv.FormatInt(st.Used[unit], 10))
		}
		w.rows = appendCSV(w.rows, cells)
	}
	_, err := w.out.Write(w.rows)
	return err
}

// unitsIn puts the built-in unit first, even for an empty page, so that its column never moves.
func unitsIn(page []client.Statement) []string {
	units := []string{"requests"}
	for i := range page {
		for unit := range page[i].Used {
			if !slices.Contains(units, unit) {
				units = append(units, unit)
			}
		}
	}
	slices.Sort(units[1:])
	return units
}
