package keyfile

import (
	"errors"
	"regexp"
	"strings"
	"unicode"

	"github.com/keytoll/keytoll/api/sheet"
)

var (
	errOpenQuote  = errors.New("a quote is never closed")
	errAfterQuote = errors.New(`text follows a closing quote: inside quotes, write a quote as ""`)
	errMisaligned = errors.New("its values do not line up with the header: run the query again for CSV")

	// What psql, in any language, and other query tools print after their rows.
	footer = regexp.MustCompile(`(?i)^(?:\(\d+ ?\pL[\pL ]*\)|\d+ rows?(?: (?:in set|selected|affected|returned)\.?(?: \([\d.]+ sec\))?)?|time: [\d.,]+ ms[\d ():.,]*|run time: real [\d. a-z]+|(?:copy|select) \d+|\\\.)$`)
)

// layout is how a line divides into cells. It splits them itself, since
// encoding/csv bounds no size, takes neither a lone CR nor a space after a
// quote, and cannot be tried with each separator.
type layout struct {
	separator   byte
	backslashes Backslashes
	dump        bool // the rows end at \. and SQL follows

	// A table that a query tool has drawn has no quoting. Its columns are
	// divided by bars, or else they start where the dashes of its rule do.
	drawn  bool
	starts []int // in runes
}

// drawnLayouts are those that a header with this rule under it may have.
func drawnLayouts(rule string) []layout {
	if strings.ContainsAny(rule, "+|┼├╪╞") {
		return []layout{{separator: '|', drawn: true}}
	}
	if strings.ContainsAny(rule, ",;\t") {
		return nil
	}
	spaced, last := layout{separator: ' ', drawn: true}, ' '
	for i, r := range []rune(rule) {
		if last == ' ' && r != ' ' {
			spaced.starts = append(spaced.starts, i)
		}
		last = r
	}
	return []layout{spaced}
}

// isRule finds the lines that query tools and Markdown draw between rows.
func isRule(text string) bool {
	strokes := 0
	for _, r := range text {
		switch {
		case r == '-' || r == '=' || r == '─' || r == '═' || r == '━':
			strokes++
		case !strings.ContainsRune("+|:,;", r) && !unicode.IsSpace(r) && (r < '─' || r > '╿'):
			return false
		}
	}
	return strokes > 1
}

func isFooter(text string) bool {
	const longest = 80
	text = trim(text)
	return len(text) <= longest && strings.ContainsAny(text, ` (\`) && footer.MatchString(text)
}

// split appends a line's trimmed cells to cells.
func (l *layout) split(cells []string, text string) ([]string, error) {
	switch {
	case l.starts != nil:
		return splitAt(cells, []rune(text), l.starts)
	case l.drawn:
		text = strings.ReplaceAll(text, "│", "|")
	case l.backslashes != Escapes:
		return splitCells(cells, text, l.separator)
	}
	for cell := range strings.SplitSeq(text, string(l.separator)) {
		cells = append(cells, trim(cell))
	}
	return cells, nil
}

func splitAt(cells []string, row []rune, starts []int) ([]string, error) {
	from := 0
	for _, to := range starts[1:] {
		if to <= len(row) && row[to-1] != ' ' {
			return cells, errMisaligned
		}
		to = min(to, len(row))
		cells, from = append(cells, trim(string(row[from:to]))), to
	}
	return append(cells, trim(string(row[from:]))), nil
}

// splitCells appends a row's trimmed cells to cells.
func splitCells(cells []string, row string, separator byte) ([]string, error) {
	padding := func(r rune) bool { return sheet.IsBlank(r) && r != rune(separator) }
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

// wrapping notices a drawn table whose long values run on to further lines,
// where each piece would pass for a key. Tools then draw a line between its rows.
type wrapping struct {
	lines     int  // since the last divider
	ranOn     bool // some row had several
	pastFirst bool // a divider has followed a row
}

func (w *wrapping) divide() {
	w.pastFirst, w.lines = w.pastFirst || w.lines > 0, 0
}

// addLine reports whether the table has now shown itself to be wrapped.
func (w *wrapping) addLine() bool {
	w.lines++
	w.ranOn = w.ranOn || w.lines > 1
	return w.pastFirst && w.ranOn
}
