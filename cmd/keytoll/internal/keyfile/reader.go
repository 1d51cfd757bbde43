// Package keyfile reads and writes files of keys, as CSV or JSON Lines. It also
// reads JSON arrays, and what query tools print.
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
	"slices"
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
	// IgnoreUnknown passes over every column that would be an error.
	IgnoreUnknown bool
	// Rename lists FROM=TO pairs, each of which reads a column as a known one.
	Rename []string
	// Backslashes says whether a table is COPY text.
	Backslashes Backslashes
	// ZeroIsNever reads a time or a ttl of 0 or -1 as none.
	ZeroIsNever bool
	// TTLFrom is when the keys had their ttl left, by default Now. With
	// TTLFromCreation, each counts from its key's createdAt instead.
	TTLFrom         time.Time
	TTLFromCreation bool
	// WithUsage reads the usage column, which is otherwise only warned of.
	WithUsage bool
	// Keyspace is for the rows that name none.
	Keyspace string
	// Now dates the keys whose status is revoked or expired, with no time.
	Now time.Time
}

// Place is where a row starts. Item counts the objects of a JSON document from
// 1, since they may all be on one line, and is 0 in other files.
type Place struct{ Line, Item int }

// Detail adds the item, if there is one, to what is said of a line.
func (p Place) Detail(text string) string {
	if p.Item == 0 {
		return text
	}
	return fmt.Sprintf("item %d: %s", p.Item, text)
}

// Row is one key of a file.
type Row struct {
	Place
	Key client.PortableKey
	// Repeat marks a key that an earlier row already gave.
	Repeat bool
}

// RowError is a bad row. Reading can go on after it.
type RowError struct {
	Place
	Err error
}

func (e *RowError) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Detail(e.Err.Error())) }
func (e *RowError) Unwrap() error { return e.Err }

// source yields the rows of one format as text.
type source interface {
	next(into *entry) (Place, error)
	notes() []string
	warnings() []string
}

// Reader streams a file's keys. It keeps about 150 bytes for each, to find repeats.
type Reader struct {
	opts    Options
	lines   *lineReader
	rows    source
	finder  *columnFinder
	repeats repeats

	doubts   [doubtKinds]tally
	previews []Preview
}

// NewReader finds the file's encoding, format and header.
func NewReader(in io.Reader, opts Options) (*Reader, error) {
	opts.Zone = cmp.Or(opts.Zone, time.UTC)
	if opts.Now.IsZero() {
		opts.Now = time.Now()
	}
	if opts.TTLFrom.IsZero() {
		opts.TTLFrom = opts.Now
	}
	finder, err := newColumnFinder(&opts)
	if err != nil {
		return nil, err
	}
	lines, err := newLineReader(in, opts.Encoding)
	if err != nil {
		return nil, err
	}
	head, err := lines.peek(maxHeaderSearchLines)
	if err != nil {
		return nil, err
	}
	r := &Reader{opts: opts, lines: lines, finder: finder, repeats: newRepeats()}
	first := slices.IndexFunc(head, func(l line) bool { return trim(l.text) != "" && !isComment(trim(l.text)) && !isFence(l.text) })
	switch {
	case first < 0 && len(head) < maxHeaderSearchLines && !slices.ContainsFunc(head, func(l line) bool { return l.unfinished }):
		// A failed export must not pass for a finished import.
		return nil, errors.New("it is empty")
	case first >= 0 && isDocument(head[first:], finder):
		for range first {
			_, _ = lines.nextPiece() // already read
		}
		r.rows = newDocumentRows(lines, finder)
	case first < 0 || strings.HasPrefix(trim(head[first].text), "{"):
		r.rows = newJSONRows(lines, finder)
	default:
		if r.rows, err = newCSVRows(lines, head, finder, opts.Backslashes); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// Next returns the next key, a *RowError, io.EOF at the end, or an error after
// which the file cannot be read further.
func (r *Reader) Next() (Row, error) {
	var e entry
	at, err := r.rows.next(&e)
	if err != nil {
		return Row{}, err
	}
	row := Row{Place: at}
	if row.Key, err = e.key(&r.opts); err == nil {
		row.Repeat, err = r.repeats.check(&row)
	}
	if err != nil {
		return Row{}, &RowError{Place: at, Err: err}
	}
	r.countDoubts(&e, at.Line)
	if !row.Repeat && len(r.previews) < previewKeys {
		r.previews = append(r.previews, previewOf(&row, &e, r.opts.Now))
	}
	return row, nil
}
