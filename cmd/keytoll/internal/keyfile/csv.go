package keyfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

const (
	maxHeaderSearchLines = 30
	maxMultilineCells    = 64
)

var (
	errOpenQuote  = errors.New("a quote is never closed")
	errAfterQuote = errors.New(`text follows a closing quote: inside quotes, write a quote as ""`)
)

// csvRows splits rows itself, since encoding/csv bounds no size, takes neither
// a lone CR nor a space after a quote, and cannot be tried with each separator.
type csvRows struct {
	lines     *lineReader
	separator byte
	header    []string
	columns   []column
	cells     []string
}

// newCSVRows finds the header among head, and returns how many lines of title it follows.
func newCSVRows(lines *lineReader, head []line, ignore []string) (*csvRows, int, error) {
	finder := newColumnFinder(ignore)
	c, at := &csvRows{lines: lines}, -1
	best := 0
	for i, l := range head {
		for _, separator := range []byte(",;\t|") {
			cells, err := splitCells(nil, l.text, separator)
			if score := headerScore(cells, finder); err == nil && score > best {
				best, at, c.separator, c.header = score, i, separator, cells
			}
		}
	}
	if at < 0 {
		return nil, 0, fmt.Errorf("no header in the first %d lines: one line must name the columns, among them key or hash", maxHeaderSearchLines)
	}
	if err := c.mapColumns(finder); err != nil {
		return nil, 0, fmt.Errorf("line %d: %w", head[at].number, err)
	}
	titles := 0
	for _, l := range head[:at] {
		if c.looksLikeKey(l.text) {
			return nil, 0, fmt.Errorf("line %d looks like a key, but is above the header on line %d: move it or delete it", l.number, head[at].number)
		}
		if trim(l.text) != "" {
			titles = at
		}
	}
	for range at + 1 {
		_, _ = lines.next() // already read
	}
	return c, titles, nil
}

// headerScore counts the different known columns, or is 0 if no secret is among them.
func headerScore(cells []string, finder columnFinder) int {
	var seen [colUnknown + 1]bool
	score := 0
	for _, cell := range cells {
		if c := finder.find(cell); c != colUnknown && !seen[c] {
			seen[c] = true
			score++
		}
	}
	if !seen[colKey] && !seen[colHash] {
		return 0
	}
	return score
}

func (c *csvRows) mapColumns(finder columnFinder) error {
	var unknown []string
	for i, name := range c.header {
		col := finder.find(name)
		switch {
		case finder[strconv.Itoa(i+1)]:
			col = colIgnored
		case col == colUnknown && foldName(name) != "":
			unknown = append(unknown, name)
		case col < colIgnored && slices.Contains(c.columns, col):
			return fmt.Errorf("columns %d and %d both give %s: delete one, or pass over it with --ignore-column %[2]d", slices.Index(c.columns, col)+1, i+1, col)
		}
		c.columns = append(c.columns, col)
	}
	if unknown != nil {
		return unknownError("column", unknown)
	}
	return nil
}

// looksLikeKey tells a title from a row that sorting has put above the header.
func (c *csvRows) looksLikeKey(text string) bool {
	const shortestLikelyKey = 12
	cells, err := splitCells(nil, text, c.separator)
	if err != nil || len(cells) != len(c.columns) {
		return false
	}
	for i, col := range c.columns {
		if (col == colKey || col == colHash) && len(cells[i]) >= shortestLikelyKey && !strings.ContainsFunc(cells[i], isBlank) {
			return true
		}
	}
	return false
}

func (c *csvRows) next(into *record) (int, error) {
	for {
		number, err := c.split()
		if err != nil {
			return 0, err
		}
		filled := 0
		for _, cell := range c.cells {
			if cell != "" {
				filled++
			}
		}
		// Joined files repeat their header, which must not become a key named "key".
		if filled == 0 || slices.EqualFunc(c.cells, c.header, strings.EqualFold) {
			continue
		}
		if err := c.fill(into, filled); err != nil {
			return 0, &RowError{Line: number, Err: err}
		}
		return number, nil
	}
}

// split reads one row, which quotes may stretch over several lines, into c.cells.
func (c *csvRows) split() (int, error) {
	first, err := c.lines.next()
	if err != nil {
		return 0, err
	}
	c.cells, err = splitCells(c.cells[:0], first.text, c.separator)
	var row strings.Builder
	for splits := 0; errors.Is(err, errOpenQuote); {
		if splits > maxMultilineCells {
			return 0, fmt.Errorf("line %d starts a row in which over %d values have line breaks: look for a stray quote", first.number, maxMultilineCells)
		}
		if row.Len() == 0 {
			row.WriteString(first.text)
		}
		more, readErr := c.lines.next()
		if errors.Is(readErr, io.EOF) || row.Len()+len(more.text) >= MaxRowBytes {
			return 0, fmt.Errorf("line %d: a quote is not closed by the end of the file or within %d MiB", first.number, MaxRowBytes>>20)
		}
		if readErr != nil {
			return 0, readErr
		}
		row.WriteString("\n" + more.text)
		if closingQuote(more.text) >= 0 {
			splits++
			c.cells, err = splitCells(c.cells[:0], row.String(), c.separator)
		}
	}
	if err != nil {
		return 0, &RowError{Line: first.number, Err: err}
	}
	return first.number, nil
}

func (c *csvRows) fill(into *record, filled int) error {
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
			value, err := cellValue(c.cells[i])
			if err != nil {
				return fmt.Errorf("%s: %w", c.columns[i], err)
			}
			into[c.columns[i]] = value
		case c.columns[i] == colUnknown && (i > 0 || !isDigits(c.cells[i])): // data frames number their rows there
			return fmt.Errorf("column %d has a value but no name: name it, or pass over it with --ignore-column %[1]d", i+1)
		}
	}
	if key := into[colKey]; isComment(key) || filled == 1 && len(c.columns) > 1 && strings.ContainsFunc(key, isBlank) {
		return errors.New("this looks like a note rather than a key: delete the line")
	}
	return nil
}

// splitCells appends a row's trimmed cells to cells.
func splitCells(cells []string, row string, separator byte) ([]string, error) {
	padding := func(r rune) bool { return isBlank(r) && r != rune(separator) }
	for {
		var cell string
		if row = strings.TrimLeftFunc(row, padding); strings.HasPrefix(row, `"`) {
			end := closingQuote(row[1:])
			if end < 0 {
				return cells, errOpenQuote
			}
			cell, row = strings.ReplaceAll(row[1:1+end], `""`, `"`), strings.TrimLeftFunc(row[2+end:], padding)
			if row != "" && row[0] != separator {
				return cells, errAfterQuote
			}
		} else if end := strings.IndexByte(row, separator); end >= 0 {
			cell, row = row[:end], row[end:]
		} else {
			cell, row = row, ""
		}
		if cells = append(cells, trim(cell)); row == "" {
			return cells, nil
		}
		row = row[1:]
	}
}

// closingQuote finds the first quote in s that is not doubled.
func closingQuote(s string) int {
	for at := 0; ; at += 2 {
		i := strings.IndexByte(s[at:], '"')
		if i < 0 {
			return -1
		}
		if at += i; !strings.HasPrefix(s[at+1:], `"`) {
			return at
		}
	}
}

func isDigits(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > '9' })
}
