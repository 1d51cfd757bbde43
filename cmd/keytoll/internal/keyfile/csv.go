package keyfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/sheet"
)

const maxMultilineCells = 64

// csvRows reads a table: CSV with any separator, COPY text, or what a query tool has drawn.
type csvRows struct {
	layout
	lines   *lineReader
	header  []string
	columns []column
	cells   []string

	titles    int  // lines above the header
	sniffing  bool // the file has yet to show what a backslash is
	unsniffed int  // the first line that was not searched for that
	// The first line with a backslash that might have been read otherwise.
	backslashAt int
	wrapping    wrapping
}

// newCSVRows finds the header among head.
func newCSVRows(lines *lineReader, head []line, finder *columnFinder, backslashes Backslashes) (*csvRows, error) {
	h, err := findHeader(head, finder)
	if err != nil {
		return nil, err
	}
	c := &csvRows{layout: h.layout, lines: lines, header: h.names}
	if c.columns, err = mapColumns(h.names, finder); err != nil {
		return nil, fmt.Errorf("line %d: %w", head[h.at].number, err)
	}
	for _, l := range head[:h.at] {
		if trim(l.text) == "" || isRule(l.text) || c.dump {
			continue
		}
		if c.looksLikeKey(l.text) {
			return nil, fmt.Errorf("line %d looks like a key, but is above the header on line %d: move it or delete it", l.number, head[h.at].number)
		}
		c.titles = h.at
	}
	for range h.at + 1 {
		_, _ = lines.next() // already read
	}
	switch {
	case backslashes != "":
		if c.backslashes = cmp.Or(c.backslashes, backslashes); backslashes == Escapes && len(c.columns) == 1 {
			c.separator = '\t'
		}
	case c.backslashes == "" && !c.drawn:
		c.sniffing = c.separator == '\t' || len(c.columns) == 1
	}
	return c, nil
}

// looksLikeKey tells a title from a row that sorting has put above the header.
func (c *csvRows) looksLikeKey(text string) bool {
	const shortestLikelyKey = 12
	cells, err := c.split(nil, text)
	if err != nil || len(cells) != len(c.columns) {
		return false
	}
	for i, col := range c.columns {
		if col.isSecret() && len(cells[i]) >= shortestLikelyKey && !strings.ContainsFunc(cells[i], sheet.IsBlank) {
			return true
		}
	}
	return false
}

func (c *csvRows) next(into *entry) (Place, error) {
	for {
		first, err := c.nextLine()
		if err != nil {
			return Place{}, err
		}
		at := Place{Line: first.number}
		if err := c.splitRow(first); err != nil {
			return at, err
		}
		filled := 0
		for _, cell := range c.cells {
			if cell != "" {
				filled++
			}
		}
		// Joined files repeat their header, which must not become a key named "key".
		if slices.EqualFunc(c.cells, c.header, strings.EqualFold) {
			c.wrapping = wrapping{}
			continue
		}
		if filled == 0 {
			continue
		}
		if c.drawn && c.wrapping.addLine() {
			return at, fmt.Errorf("line %d: this table seems to wrap its values over several lines: run the query again for CSV", at.Line)
		}
		if err := c.fill(into, filled); err != nil {
			return at, &RowError{Place: at, Err: err}
		}
		return at, nil
	}
}

// nextLine passes over what query tools print around their rows.
func (c *csvRows) nextLine() (line, error) {
	for {
		if err := c.sniff(); err != nil {
			return line{}, err
		}
		l, err := c.lines.next()
		switch {
		case c.dump && errors.Is(err, io.EOF):
			return l, errors.New(`the dump is cut short: no \. ends its rows`)
		case err != nil:
			return l, err
		case c.dump && l.text == `\.`:
			return l, c.skipRestOfDump()
		case isFooter(l.text) || isFence(l.text):
			c.wrapping = wrapping{}
		case isRule(l.text) || l.text == "":
			c.wrapping.divide()
		default:
			if c.backslashAt == 0 && (c.sniffing || c.backslashes == Escapes) && strings.Contains(l.text, `\`) {
				c.backslashAt = l.number
			}
			return l, nil
		}
	}
}

func (c *csvRows) sniff() error {
	if !c.sniffing || c.lines.taken+1 < c.unsniffed {
		return nil
	}
	sample, err := c.lines.peek(copySampleLines)
	c.unsniffed = c.lines.taken + len(sample) + 1
	c.backslashes = sniffBackslashes(sample, len(c.columns) == 1)
	if c.sniffing = c.backslashes == ""; c.backslashes == Escapes {
		c.separator = '\t'
	}
	return err
}

// skipRestOfDump returns io.EOF if no other table follows.
func (c *csvRows) skipRestOfDump() error {
	c.dump = false
	for {
		l, err := c.lines.next()
		if err != nil {
			return err
		}
		if copyStatement.MatchString(l.text) {
			return fmt.Errorf("line %d starts a second table: dump only the table of keys", l.number)
		}
	}
}

// splitRow reads one row, which quotes may stretch over several lines, into c.cells.
func (c *csvRows) splitRow(first line) (err error) {
	c.cells, err = c.split(c.cells[:0], first.text)
	var row strings.Builder
	for splits := 0; errors.Is(err, errOpenQuote); {
		if splits > maxMultilineCells {
			return fmt.Errorf("line %d starts a row in which over %d values have line breaks: look for a stray quote", first.number, maxMultilineCells)
		}
		if row.Len() == 0 {
			row.WriteString(first.text)
		}
		more, readErr := c.lines.next()
		if errors.Is(readErr, io.EOF) || row.Len()+len(more.text) >= MaxRowBytes {
			return fmt.Errorf("line %d: a quote is not closed by the end of the file or within %d MiB", first.number, MaxRowBytes>>20)
		}
		if readErr != nil {
			return readErr
		}
		row.WriteString("\n" + more.text)
		if closingQuote(more.text) >= 0 {
			splits++
			c.cells, err = splitCells(c.cells[:0], row.String(), c.separator)
		}
	}
	if err != nil {
		return &RowError{Place: Place{Line: first.number}, Err: err}
	}
	return nil
}

func (c *csvRows) fill(into *entry, filled int) error {
	for i := range max(len(c.cells), len(c.columns)) {
		switch {
		case i >= len(c.cells):
			// A lost separator shifts the cells, and a cut-off row may have lost its revokedAt.
			if c.columns[i] != colUnknown {
				return fmt.Errorf("the header has %d columns and this row only %d: add the missing cells, or delete the line if it is no key", len(c.columns), len(c.cells))
			}
		case c.cells[i] == "":
		case i >= len(c.columns):
			return fmt.Errorf("the header has %d columns and this row %d: put quotes around a value that holds %q", len(c.columns), len(c.cells), c.separator)
		case c.columns[i] < colIgnored:
			value, err := c.value(c.columns[i], c.cells[i])
			if err != nil {
				return fmt.Errorf("%s: %w", c.columns[i], err)
			}
			into.set(c.columns[i], c.header[i], value)
		case c.columns[i] == colUnknown && (i > 0 || !isDigits(c.cells[i])): // data frames number their rows there
			return fmt.Errorf("column %d has a value but no name: name it, or pass over it with --ignore-column %[1]d", i+1)
		}
	}
	if key := into.record[colKey]; isComment(key) || filled == 1 && strings.ContainsFunc(key, sheet.IsBlank) {
		return errors.New("this looks like a note rather than a key: delete the line")
	}
	return nil
}

func (c *csvRows) value(col column, cell string) (string, error) {
	if col.isAmount() {
		cell = plainAmount(cell)
	}
	if c.backslashes != Escapes || sheet.IsNull(cell) {
		return sheet.CellValue(cell)
	}
	value, err := unescape(cell)
	return trim(value), err
}

func (c *csvRows) notes() (notes []string) {
	if c.titles > 0 {
		notes = append(notes, fmt.Sprintf("The header is on line %d, and the lines above it were passed over.", c.titles+1))
	}
	if c.drawn {
		notes = append(notes, "The file was read as a table that a query tool has drawn. If that tool cuts long values short, run the query again for CSV.")
	}
	switch {
	case c.backslashAt > 0 && c.sniffing:
		notes = append(notes, fmt.Sprintf("The backslashes from line %d on were kept. If the file is COPY text, give --backslashes escapes.", c.backslashAt))
	case c.backslashAt > 0 && c.unsniffed > 0 && c.backslashes == Escapes:
		notes = append(notes, "The file was read as COPY text, in which a backslash starts an escape. If that is wrong, give --backslashes literal.")
	}
	return notes
}

func (*csvRows) warnings() []string { return nil }

func isDigits(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > '9' })
}
