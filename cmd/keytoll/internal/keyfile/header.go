package keyfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
)

const maxHeaderSearchLines = 30

var (
	// pg_dump names a table's columns in the statement that its rows follow.
	copyStatement = regexp.MustCompile(`^COPY \S+ \((.*)\) FROM stdin;$`)
	// psql -x, mysql's \G and sqlite3 -line print one field on each line.
	expandedRecord = regexp.MustCompile(`(?i)^(?:[+-]?-\[ record \d+ \]|\*+ \d+\. row \*+$|\s*(?:key|hash) = \S+$)`)
)

// header is one way to read one line as the names of the columns.
type header struct {
	at     int // among the file's first lines
	names  []string
	layout layout
}

// readings lists every way in which head[at] could be a header.
func readings(head []line, at int) (all []header) {
	text := head[at].text
	if m := copyStatement.FindStringSubmatch(text); m != nil {
		names, _ := splitCells(nil, m[1], ',')
		return []header{{at, names, layout{separator: '\t', backslashes: Escapes, dump: true}}}
	}
	layouts := []layout{{separator: ','}, {separator: ';'}, {separator: '\t'}, {separator: '|'}}
	if at+1 < len(head) && isRule(head[at+1].text) {
		layouts = append(drawnLayouts(head[at+1].text), layouts...)
	}
	for _, l := range layouts {
		if names, err := l.split(nil, text); err == nil {
			all = append(all, header{at, names, l})
		}
	}
	return all
}

// findHeader takes the reading that has the most known columns.
func findHeader(head []line, finder *columnFinder) (header, error) {
	var best, likeliest header
	bestScore, mostUsual := 0, 0
	for at, l := range head {
		switch {
		case l.unfinished:
			return best, errLongLine(l.number)
		case bestScore == 0 && expandedRecord.MatchString(l.text):
			return best, fmt.Errorf("line %d: this output has one field on each line: run the query again for CSV, as with psql --csv or sqlite3 -csv -header", l.number)
		}
		for _, h := range readings(head, at) {
			if score := headerScore(h.names, finder); score > bestScore {
				best, bestScore = h, score
			}
			usual := countUsualNames(h.names)
			if (usual > mostUsual || at == 0 && likeliest.names == nil) && couldBeHeader(h.names) {
				likeliest, mostUsual = h, usual
			}
		}
	}
	switch {
	case bestScore > 0:
		return best, nil
	case likeliest.names != nil:
		return best, fmt.Errorf("line %d names no key or hash column: %s", head[likeliest.at].number, whichIsSecret("column", likeliest.names))
	}
	return best, fmt.Errorf("no header in the first %d lines: one line must name the columns, among them key or hash, or one that --column maps to either", maxHeaderSearchLines)
}

// headerScore counts the different known columns, or is 0 if no secret is among them.
func headerScore(cells []string, finder *columnFinder) int {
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

func mapColumns(names []string, finder *columnFinder) (columns []column, err error) {
	var unknown []string
	for i, name := range names {
		var col column
		if finder.ignore[strconv.Itoa(i+1)] {
			col = finder.passOver(name)
		} else {
			col = finder.meet(name)
		}
		switch {
		case col == colUnknown && foldName(name) != "":
			unknown = append(unknown, name)
		case col < firstEnding && slices.Contains(columns, col):
			return nil, fmt.Errorf("columns %d and %d both give %s: delete one, or pass over it with --ignore-column %[2]d", slices.Index(columns, col)+1, i+1, col)
		}
		columns = append(columns, col)
	}
	switch unmet := finder.unmet(); {
	case unmet != nil:
		return nil, errors.New("--column names " + quoteNames(unmet) + ", but the columns are " + quoteNames(names))
	case unknown != nil:
		return nil, unknownError("column", unknown)
	}
	return columns, nil
}
