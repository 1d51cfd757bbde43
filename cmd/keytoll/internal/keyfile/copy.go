package keyfile

import (
	"encoding/json"
	"errors"
	"regexp"
	"strings"
)

// Backslashes says what a backslash is in a tab-separated file. The empty value
// leaves it to the file to show.
type Backslashes string

// The meanings of a backslash.
const (
	Literal Backslashes = "literal"
	// Escapes is the text that PostgreSQL's COPY and mysql --batch write.
	Escapes Backslashes = "escapes"
)

// copySampleLines is how many lines at a time are searched for a sign of escapes.
const copySampleLines = 1000

var (
	errEscape   = errors.New("it has a backslash that escapes nothing, though the file is read as COPY text: if it is not, give --backslashes literal")
	copiedBytes = regexp.MustCompile(`^\\\\x[0-9a-f]{2,}$`)
)

// sniffBackslashes returns "" while the lines leave it open. In a file of one
// column, no tab hints at COPY, so a doubled backslash is too little.
func sniffBackslashes(sample []line, oneColumn bool) Backslashes {
	var null, bytea, doubled, quoted bool
	for _, l := range sample {
		if !strings.ContainsAny(l.text, `\"`) || l.text == `\.` {
			continue
		}
		for cell := range strings.SplitSeq(l.text, "\t") {
			if cell == `\N` {
				null = true
				continue
			}
			value, err := unescape(cell)
			if err != nil || strings.HasPrefix(cell, "{") && json.Valid([]byte(cell)) && !json.Valid([]byte(value)) {
				return Literal
			}
			bytea = bytea || copiedBytes.MatchString(cell)
			doubled = doubled || strings.Contains(cell, `\\`)
			quoted = quoted || len(cell) > 1 && cell[0] == '"' && cell[len(cell)-1] == '"'
		}
	}
	// COPY quotes nothing, but a name may have quotes of its own.
	if bytea || null && doubled || !quoted && (null || doubled && !oneColumn) {
		return Escapes
	}
	return ""
}

// unescape undoes the escapes that COPY writes. It never writes octal or hex ones.
func unescape(cell string) (string, error) {
	const letters, meanings = `\bfnrtv`, "\\\b\f\n\r\t\v"
	var value strings.Builder
	for {
		before, after, found := strings.Cut(cell, `\`)
		if value.WriteString(before); !found {
			return value.String(), nil
		}
		if after == "" || strings.IndexByte(letters, after[0]) < 0 {
			return "", errEscape
		}
		value.WriteByte(meanings[strings.IndexByte(letters, after[0])])
		cell = after[1:]
	}
}
