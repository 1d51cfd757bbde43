package keyfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

// isDocument tells JSON that must be read as a whole from JSON Lines, in which
// a broken line is only a bad row. rest begins at the first line with any text.
func isDocument(rest []line, finder *columnFinder) bool {
	first := trim(rest[0].text)
	if after, isArray := strings.CutPrefix(first, "["); isArray {
		after = trim(after)
		return after == "" || strings.ContainsRune(`{]["`, rune(after[0]))
	}
	if !strings.HasPrefix(first, "{") {
		return false
	}
	var object json.RawMessage
	dec := json.NewDecoder(strings.NewReader(first))
	switch err := dec.Decode(&object); {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return strings.ContainsAny(first[len(first)-1:], "{[,:") || rest[0].unfinished ||
			len(rest) > 1 && trim(rest[1].text) != "" && !strings.HasPrefix(trim(rest[1].text), "{")
	case err != nil:
		return false
	}
	hasList := false
	for quoted, raw := range members(string(object)) {
		name := unquote(quoted)
		if finder.find(name).isSecret() {
			return false
		}
		hasList = hasList || listNames[foldName(name)] && (raw[0] == '[' || raw[0] == '{')
	}
	return hasList
}

// documentText hands a decoder no more than one line of text at a time. A
// decoder reads only when it must, so line is where it has got to.
type documentText struct {
	lines     *lineReader
	line      int
	pending   string
	sinceStep int // bounds what the decoder holds of one value
}

func errLongValue(line int) error {
	return fmt.Errorf("line %d: one key's JSON is longer than %d MiB, or its list is not at the top or under a name such as items or data", line, MaxRowBytes>>20)
}

func (t *documentText) Read(p []byte) (int, error) {
	const mostAtOnce = 64 << 10
	// Empty lines come with the next text, since the decoder scans them all again after each read.
	for breaks := 0; t.pending == ""; breaks++ {
		l, err := t.lines.nextPiece()
		if err != nil {
			return 0, err
		}
		if t.line = l.number; breaks > MaxRowBytes {
			return 0, errLongValue(t.line)
		}
		if l.unfinished {
			t.pending = strings.Repeat("\n", breaks) + l.text
		} else if trim(l.text) != "" && !isFence(l.text) || l.continued {
			t.pending = strings.Repeat("\n", breaks) + l.text + "\n"
		}
	}
	if t.sinceStep > MaxRowBytes+mostAtOnce {
		return 0, errLongValue(t.line)
	}
	n := copy(p[:min(len(p), mostAtOnce)], t.pending)
	t.pending, t.sinceStep = t.pending[n:], t.sinceStep+n
	return n, nil
}
