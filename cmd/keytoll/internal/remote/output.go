package remote

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/keytoll/keytoll/api/client"
)

// A long table is aligned in blocks, so that it need not be held in memory.
const rowsPerBlock = 1000

// output prints results as tables or as JSON. A failed write is remembered by
// the buffer and reported by flush.
type output struct {
	json  bool
	buf   *bufio.Writer
	table *tabwriter.Writer
	notes io.Writer
}

func newOutput(s *Streams, asJSON bool) *output {
	buf := bufio.NewWriter(s.Out)
	return &output{json: asJSON, buf: buf, table: tabwriter.NewWriter(buf, 0, 0, 2, ' ', 0), notes: s.Err}
}

func (o *output) flush() error {
	_ = o.table.Flush()
	if err := o.buf.Flush(); err != nil {
		return fmt.Errorf("write the result: %w", err)
	}
	return nil
}

// row adds a line to the current table. An empty cell shows as "-".
func (o *output) row(cells ...string) {
	shown := make([]string, len(cells))
	for i, cell := range cells {
		if shown[i] = printable(cell); cell == "" {
			shown[i] = "-"
		}
	}
	_, _ = io.WriteString(o.table, strings.Join(shown, "\t")+"\n")
}

// rowIfSet adds a field of a record, unless it is empty.
func (o *output) rowIfSet(name, value string) {
	if value != "" {
		o.row(name, value)
	}
}

// gap ends the current table with an empty line.
func (o *output) gap() { _, _ = io.WriteString(o.table, "\n") }

// note tells the user something that is no part of the result.
func (o *output) note(format string, args ...any) {
	_ = o.flush()
	_, _ = fmt.Fprintln(o.notes, printable(fmt.Sprintf(format, args...)))
}

// show prints v as JSON, or else has table print it.
func show[T any](o *output, v T, table func(*output, T)) error {
	if !o.json {
		table(o, v)
		return nil
	}
	if err := o.writeJSON(v, ""); err != nil {
		return err
	}
	return o.buf.WriteByte('\n')
}

// done reports a change that has no record to show.
func (o *output) done(message string) error {
	type outcome struct {
		OK bool `json:"ok"`
	}
	return show(o, outcome{OK: true}, func(o *output, _ outcome) { o.row(message) })
}

// showList prints items as they arrive: as a JSON array, or a row each under header.
func showList[T any](o *output, items iter.Seq2[T, error], header []string, cells func(T) []string) error {
	n := 0
	for item, err := range items {
		if err != nil {
			return err
		}
		if o.json {
			err = o.writeElement(item, n == 0)
		} else {
			if n == 0 {
				o.row(header...)
			}
			o.row(cells(item)...)
		}
		if n++; err == nil && n%rowsPerBlock == 0 {
			err = o.flush()
		}
		if err != nil {
			return err
		}
	}
	switch {
	case o.json && n == 0:
		_, _ = o.buf.WriteString("[]\n")
	case o.json:
		_, _ = o.buf.WriteString("\n]\n")
	case n == 0:
		o.row(header...)
	}
	return nil
}

func (o *output) writeElement(v any, first bool) error {
	lead := ",\n  "
	if first {
		lead = "[\n  "
	}
	_, _ = o.buf.WriteString(lead)
	return o.writeJSON(v, "  ")
}

func (o *output) writeJSON(v any, indent string) error {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	enc.SetIndent(indent, "  ")
	if err := enc.Encode(v); err != nil {
		return err
	}
	// Package json escapes only the ASCII controls. The rest can only be inside
	// strings, where an escape means the same.
	for _, r := range strings.TrimSuffix(b.String(), "\n") {
		if r == '\n' || !steersTerminal(r) {
			_, _ = o.buf.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			_, _ = fmt.Fprintf(o.buf, `\u%04x`, unit)
		}
	}
	return nil
}

// printable spells out the characters that a terminal would act on.
func printable(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, steersTerminal) {
		return s
	}
	var b strings.Builder
	for _, r := range s {
		if steersTerminal(r) {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

func steersTerminal(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

func number[T int | int64 | uint64 | client.Seconds](n T) string { return fmt.Sprint(n) }

func optional[T any](p *T) string {
	if p == nil {
		return ""
	}
	return fmt.Sprint(*p)
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

func words(list []string) string { return strings.Join(list, " ") }

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
