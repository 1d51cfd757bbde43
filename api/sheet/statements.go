// Package sheet writes Keytoll's CSV, in which no cell is a formula to a spreadsheet.
package sheet

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"

	"github.com/keytoll/keytoll/api/client"
)

var statementColumns = []string{"keyspace", "owner", "tiers", "metadata", "start", "end", "final", "admitted", "refused"}

// StatementWriter streams statements as CSV.
type StatementWriter struct {
	out   io.Writer
	units []string
	begun bool
	rows  []byte
}

// NewStatementWriter starts a file. Call Write at least once, for the header.
func NewStatementWriter(out io.Writer, declared []client.DeclaredUnit) *StatementWriter {
	w := &StatementWriter{out: out}
	for _, unit := range declared {
		w.units = append(w.units, unit.Name)
	}
	return w
}

// Write adds a page of statements. The declared units have a column, as do those
// on the first page. Usage of another unit is an error, so that none goes unbilled.
func (w *StatementWriter) Write(page []client.Statement) error {
	if w.rows = w.rows[:0]; !w.begun {
		w.begin(page)
	}
	var cells []string
	for i := range page {
		st := &page[i]
		for unit, used := range st.Used {
			if used != 0 && !slices.Contains(w.units, unit) {
				return fmt.Errorf("the file is incomplete: the unit %q has no column, since it is not declared; declare it again, and export again", unit)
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
		w.rows = AppendRow(w.rows, cells)
	}
	_, err := w.out.Write(w.rows)
	return err
}

// begin puts the built-in unit first, so that its column never moves.
func (w *StatementWriter) begin(page []client.Statement) {
	const builtIn = string(client.Requests)
	for i := range page {
		w.units = slices.AppendSeq(w.units, maps.Keys(page[i].Used))
	}
	slices.Sort(w.units)
	w.units = slices.Insert(slices.DeleteFunc(slices.Compact(w.units), func(unit string) bool { return unit == builtIn }), 0, builtIn)
	header := slices.Clone(statementColumns)
	for _, unit := range w.units {
		if slices.Contains(statementColumns, unit) {
			unit = "used:" + unit
		}
		header = append(header, unit)
	}
	w.rows, w.begun = AppendRow(w.rows, header), true
}
