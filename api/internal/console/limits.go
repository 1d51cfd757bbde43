package console

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
)

// spareRows is how many limits can be added at a time, without any script.
const spareRows = 2

// limitRow is a limit as it was typed.
type limitRow struct{ Name, Limit, Window string }

func limitsField(label, hint string, limits []client.Limit) *field {
	var lines []string
	for _, l := range limits {
		lines = append(lines, fmt.Sprintf("%s\t%d\t%s", l.Name, l.Limit, l.Window))
	}
	return &field{
		Name: "limits", Label: label, Kind: kindLimits, Value: strings.Join(lines, "\n"),
		Hint: hint + " A window is day, week, month, year, total, concurrent, or a duration from 1s to 1h. Empty a row to remove it. A limit keeps its unit and its alerts.",
	}
}

// readLimits joins the rows that are not empty into a field's value.
func readLimits(sent url.Values) string {
	oneCell := strings.NewReplacer("\t", " ", "\r", "", "\n", "")
	var lines []string
	for i := range sent["limits.name"] {
		var cells []string
		for _, column := range [][]string{sent["limits.name"], sent["limits.limit"], sent["limits.window"]} {
			if i < len(column) {
				cells = append(cells, oneCell.Replace(column[i]))
			}
		}
		if line := strings.Join(cells, "\t"); strings.TrimSpace(line) != "" {
			lines = append(lines, line)
		}
	}
	return strings.Join(lines, "\n")
}

func (f *field) typedRows() (rows []limitRow) {
	for line := range strings.Lines(f.Value) {
		var row limitRow
		row.Name, line, _ = strings.Cut(strings.TrimSuffix(line, "\n"), "\t")
		row.Limit, row.Window, _ = strings.Cut(line, "\t")
		rows = append(rows, row)
	}
	return rows
}

// Rows is the rows to draw.
func (f *field) Rows() []limitRow { return append(f.typedRows(), make([]limitRow, spareRows)...) }

// limits keeps names as they are, since a limit's usage goes by its name.
func (f *field) limits() ([]client.Limit, error) {
	limits := []client.Limit{}
	for i, row := range f.typedRows() {
		size, ok := wholeNumber(strings.TrimSpace(row.Limit))
		if !ok {
			return nil, core.Invalidf("limits[%d].limit: give a whole number", i)
		}
		limits = append(limits, client.Limit{Name: row.Name, Limit: size, Window: strings.ToLower(strings.TrimSpace(row.Window))})
	}
	return limits, nil
}
