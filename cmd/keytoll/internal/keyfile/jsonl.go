package keyfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"

	"github.com/keytoll/keytoll/api/whole"
)

const maxCachedFieldNames = 256

// jsonRows reads one object from each line. It walks the members itself:
// encoding/json would let the last of two revokedAt fields win.
type jsonRows struct {
	lines  *lineReader
	finder *columnFinder
	byName map[string]column // by the name as written, quotes included
}

func newJSONRows(lines *lineReader, finder *columnFinder) *jsonRows {
	return &jsonRows{lines: lines, finder: finder, byName: map[string]column{}}
}

func (j *jsonRows) next(into *entry) (Place, error) {
	for {
		l, err := j.lines.next()
		if err != nil {
			return Place{}, err
		}
		at, text := Place{Line: l.number}, trim(l.text)
		if text == "" || isComment(text) || isFence(text) {
			continue
		}
		if text == "{" {
			return at, fmt.Errorf("line %d starts an object that runs over several lines, unlike the first: give each on one line, as jq -c writes", l.number)
		}
		if err := j.fill(into, strings.TrimSuffix(text, ",")); err != nil {
			return at, &RowError{Place: at, Err: err}
		}
		return at, nil
	}
}

func (*jsonRows) notes() []string    { return nil }
func (*jsonRows) warnings() []string { return nil }

func (j *jsonRows) fill(into *entry, object string) error {
	if !strings.HasPrefix(object, "{") {
		return errors.New("this is not a JSON object")
	}
	if !json.Valid([]byte(object)) {
		// The decoder's own message would quote the line.
		syntax, _ := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(object), new(struct{})))
		if syntax == nil || syntax.Offset >= int64(len(object)) {
			return errors.New("the JSON is cut short or broken at the end of the line")
		}
		return fmt.Errorf("the JSON is broken at byte %d", syntax.Offset)
	}
	var seen [colIgnored]bool
	var unknown []string
	for name, raw := range j.fields(object) {
		switch col := j.column(name); {
		case col == colUnknown:
			unknown = append(unknown, unquote(name))
		case col == colIgnored:
		case seen[col] && col < firstEnding:
			return fmt.Errorf("%s is given twice", col)
		default:
			seen[col] = true
			value, err := jsonValue(col, raw)
			if err != nil {
				return fmt.Errorf("%s: %w", col, err)
			}
			into.set(col, unquote(name), value)
		}
	}
	if !seen[colKey] && !seen[colHash] {
		return noSecretField(object)
	}
	if unknown != nil {
		return unknownError("field", unknown)
	}
	return nil
}

// noSecretField is wary, since without a key or a hash the names themselves might be the secrets.
func noSecretField(object string) error {
	var names []string
	for name := range members(object) {
		names = append(names, unquote(name))
	}
	if !couldBeHeader(names) {
		return errNoSecret
	}
	return fmt.Errorf("%w: %s", errNoSecret, whichIsSecret("field", names))
}

// fields is members, but opens the objects that a rename reaches into.
func (j *jsonRows) fields(object string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for name, raw := range members(object) {
			if raw[0] != '{' && raw != "null" || !j.finder.isParent(unquote(name)) {
				if !yield(name, raw) {
					return
				}
				continue
			}
			for inner, raw := range members(raw) {
				if !yield(name[:len(name)-1]+"."+inner[1:], raw) {
					return
				}
			}
		}
	}
}

func (j *jsonRows) column(quotedName string) column {
	col, ok := j.byName[quotedName]
	if !ok {
		if col = j.finder.meet(unquote(quotedName)); len(j.byName) < maxCachedFieldNames {
			j.byName[strings.Clone(quotedName)] = col
		}
	}
	return col
}

// jsonValue gives a member as the text that a CSV cell would hold.
func jsonValue(col column, raw string) (string, error) {
	switch {
	case raw == "null":
		return "", nil
	case raw == `""` && col == colTier:
		return noTier, nil
	case raw[0] == '"' && col.isFreeText():
		return trimUnlessEscaped(raw), nil
	case raw[0] == '"':
		return trim(unquote(raw)), nil
	}
	switch col {
	case colUsage, colCredits:
		if n, err := whole.ParseDecimal(raw); err == nil { // in a cell, 5.000 would be in doubt
			return strconv.FormatInt(n, 10), nil
		}
		return raw, nil
	case colLimits, colScopes, colMetadata, colAllowedIPs, colFormerHashes, colEnabled:
		return raw, nil
	case colCreatedAt, colExpiresAt, colRevokedAt, colLastUsedAt:
		if isZeroTime(raw) {
			return raw, nil
		}
	}
	switch {
	case raw[0] == '{':
		return "", errors.New("it must be a string; to take one member of an object, write --column OBJECT.MEMBER=TO")
	case col < firstEnding && !isDigits(strings.Replace(raw, ".", "", 1)):
		return "", errors.New("it must be a string")
	}
	return raw, nil
}

// unquote decodes a string that json.Valid has accepted.
func unquote(raw string) string {
	if !strings.Contains(raw, `\`) {
		return raw[1 : len(raw)-1]
	}
	var s string
	_ = json.Unmarshal([]byte(raw), &s)
	return s
}

// members yields the names and values of a valid JSON object, as written.
func members(object string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		var name string
		depth, start := 0, 1
		for i := 1; i < len(object); i++ {
			switch c := object[i]; {
			case c == '"':
				for i++; object[i] != '"'; i++ {
					if object[i] == '\\' {
						i++
					}
				}
			case c == '{' || c == '[':
				depth++
			case depth > 0 && (c == '}' || c == ']'):
				depth--
			case depth == 0 && c == ':':
				name, start = strings.TrimSpace(object[start:i]), i+1
			case depth == 0 && (c == ',' || c == '}'):
				if name == "" || !yield(name, strings.TrimSpace(object[start:i])) {
					return
				}
				start = i + 1
			}
		}
	}
}
