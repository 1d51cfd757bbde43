package keyfile

import (
	"bufio"
	"io"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/sheet"
)

// Format is a kind of file that a Writer writes.
type Format string

// The formats of a file.
const (
	CSV       Format = "csv"
	JSONLines Format = "jsonl"
)

// Writer streams keys to a file from which a Reader gets exactly the same keys.
type Writer struct {
	out    *bufio.Writer
	format Format
	end    column // the first that is not written
	row    []byte
}

// NewWriter starts a file. Call Flush at the end.
func NewWriter(out io.Writer, format Format) *Writer { return newWriter(out, format, colUsage) }

// NewUsageWriter is NewWriter for a file that has the keys' usage too.
func NewUsageWriter(out io.Writer, format Format) *Writer { return newWriter(out, format, colUsage+1) }

func newWriter(out io.Writer, format Format, end column) *Writer {
	w := &Writer{out: bufio.NewWriterSize(out, 64<<10), format: format, end: end}
	if format == CSV {
		// An empty buffer has room for this, and keeps any error for the next write.
		_, _ = w.out.WriteString(strings.Join(columnNames[:end], ",") + "\n")
	}
	return w
}

// Write adds a key.
func (w *Writer) Write(k *client.PortableKey) error {
	r, err := recordOf(k)
	if err != nil {
		return err
	}
	if w.format == CSV {
		w.row = sheet.AppendRow(w.row[:0], r[:w.end])
	} else {
		w.row = appendJSON(w.row[:0], r[:w.end], k)
	}
	_, err = w.out.Write(w.row)
	return err
}

// Flush writes out what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }

// appendJSON writes the API's own shape of a PortableKey.
func appendJSON(b []byte, values []string, k *client.PortableKey) []byte {
	b = append(b, '{')
	for i, value := range values {
		c := column(i)
		if value == "" {
			continue
		}
		switch c {
		case colTier:
			value = sheet.Quote(*k.Tier)
		case colLimits:
			value = limitsJSON(k.Limits)
		case colScopes:
			value = listJSON(k.Scopes)
		case colAllowedIPs:
			value = listJSON(k.AllowedIPs)
		case colMetadata, colEnabled, colFormerHashes, colUsage:
		default:
			value = sheet.Quote(value)
		}
		if len(b) > 1 {
			b = append(b, ',')
		}
		b = append(append(append(append(b, '"'), c.String()...), `":`...), value...)
	}
	return append(b, "}\n"...)
}
