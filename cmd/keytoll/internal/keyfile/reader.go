// Package keyfile reads and writes files of keys, as CSV or JSON Lines.
//
// The reader takes files as people and spreadsheets save them, and refuses what
// it would have to guess at. A plain secret goes no further than the row it is
// on: rows carry its hash, and errors quote no cell, since a slipped column
// could put a secret in any of them.
package keyfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

// MaxRowBytes bounds a line, or a CSV row of several lines, and MaxFieldBytes
// each value but formerHashes, which grows with every rotation. Any row within
// them fits in an import batch.
const (
	MaxRowBytes   = 2 << 20
	MaxFieldBytes = 128 << 10
)

// Options settle what a file leaves open. The zero value settles nothing.
type Options struct {
	// Encoding is a name such as windows-1251, for a file with no byte-order mark.
	Encoding string
	// DateOrder says how to read 01/02/2030.
	DateOrder DateOrder
	// Zone is the zone of times that name none. Nil is UTC.
	Zone *time.Location
	// Ignore lists columns to pass over, by name or by number from 1.
	Ignore []string
	// Keyspace is for the rows that name none.
	Keyspace string
	// Now dates the keys whose status is revoked or expired, with no time.
	Now time.Time
}

// Row is one key of a file.
type Row struct {
	Line int
	Key  client.PortableKey
	// Repeat marks a key that an earlier row already gave.
	Repeat bool
}

// RowError is a bad row. Reading can go on after it.
type RowError struct {
	Line int
	Err  error
}

func (e *RowError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *RowError) Unwrap() error { return e.Err }

// source yields the rows of one format as text.
type source interface {
	next(into *record) (line int, err error)
}

// Reader streams a file's keys. It keeps about 150 bytes for each, to find repeats.
type Reader struct {
	opts    Options
	lines   *lineReader
	rows    source
	titles  int
	repeats repeats
}

// NewReader finds the file's encoding, format and header.
func NewReader(in io.Reader, opts Options) (*Reader, error) {
	opts.Zone = cmp.Or(opts.Zone, time.UTC)
	if opts.Now.IsZero() {
		opts.Now = time.Now()
	}
	lines, err := newLineReader(in, opts.Encoding)
	if err != nil {
		return nil, err
	}
	head, err := lines.peek(maxHeaderSearchLines)
	if err != nil {
		return nil, err
	}
	r := &Reader{opts: opts, lines: lines, repeats: newRepeats()}
	first := ""
	for _, l := range head {
		if first = trim(l.text); first != "" && !isComment(first) {
			break
		}
	}
	switch {
	case first == "" && len(head) < maxHeaderSearchLines:
		// A failed export must not pass for a finished import.
		return nil, errors.New("it is empty")
	case first == "" || first[0] == '{':
		r.rows = newJSONRows(lines, opts.Ignore)
	case first == "[" || first[0] == '[' && strings.HasPrefix(trim(first[1:]), "{"):
		return nil, errors.New("this is a JSON array: give one object on each line, as jq -c '.[]' writes")
	default:
		if r.rows, r.titles, err = newCSVRows(lines, head, opts.Ignore); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// Next returns the next key, a *RowError, io.EOF at the end, or an error after
// which the file cannot be read further.
func (r *Reader) Next() (Row, error) {
	var rec record
	line, err := r.rows.next(&rec)
	if err != nil {
		return Row{}, err
	}
	row := Row{Line: line}
	if row.Key, err = rec.key(&r.opts); err == nil {
		row.Repeat, err = r.repeats.check(&row)
	}
	if err != nil {
		return Row{}, &RowError{Line: line, Err: err}
	}
	return row, nil
}

// Notes tells what the reader has so far assumed about the file.
func (r *Reader) Notes() []string {
	var notes []string
	if r.titles > 0 {
		notes = append(notes, fmt.Sprintf("The header is on line %d, and the lines above it were passed over.", r.titles+1))
	}
	if r.lines.legacyAt > 0 {
		notes = append(notes, fmt.Sprintf("Line %d is not UTF-8, so the file was read as Windows-1252. If that is wrong, give --encoding.", r.lines.legacyAt))
	}
	return notes
}
