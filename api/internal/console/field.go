package console

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/whole"
)

// kind is the control that a field is drawn as.
type kind string

const (
	kindText     kind = "text"
	kindNumber   kind = "number"
	kindTime     kind = "time"
	kindLines    kind = "lines"
	kindSelect   kind = "select"
	kindCheckbox kind = "checkbox"
	kindChoices  kind = "choices" // several checkboxes; the value has a line for each that is ticked
	kindLimits   kind = "limits"  // rows; the value has a line for each, with tabs between its cells

	timeInput = "2006-01-02T15:04"
	ticked    = "on"
)

// field is one value of a form. Its name is the API's, so that the core's messages find it.
type field struct {
	Name, Label, Hint string
	Kind              kind
	Options           []option
	Folded            []option // the built-in keyspaces that are unused

	Value string
	// Was is the value that the form first showed. It travels with the form, so
	// that an edit never undoes what someone else changed in another field.
	Was   string
	Error string
}

type option struct{ Value, Text string }

func optionsOf(names []string, first ...option) []option {
	for _, name := range names {
		first = append(first, option{name, name})
	}
	return first
}

// Browsers send every line break as CRLF, and drop those in a one-line input.
var (
	plainBreaks = strings.NewReplacer("\r\n", "\n", "\r", "\n")
	noBreaks    = strings.NewReplacer("\r", "", "\n", "")
)

func (f *field) read(sent url.Values) {
	f.Value, f.Was = plainBreaks.Replace(sent.Get(f.Name)), plainBreaks.Replace(sent.Get("was."+f.Name))
	switch f.Kind {
	case kindText:
		f.Value, f.Was = noBreaks.Replace(f.Value), noBreaks.Replace(f.Was)
	case kindChoices:
		f.Value = choicesText(sent[f.Name])
	case kindLimits:
		f.Value = readLimits(sent)
	}
}

func (f *field) changed() bool { return f.Value != f.Was }

// Has reports whether an option is chosen.
func (f *field) Has(choice string) bool { return slices.Contains(strings.Split(f.Value, "\n"), choice) }

// HasFolded reports whether one of the folded options is chosen, which must then be in sight.
func (f *field) HasFolded() bool {
	return slices.ContainsFunc(f.Folded, func(o option) bool { return f.Has(o.Value) })
}

// Height is how many lines a box needs.
func (f *field) Height() int { return min(max(strings.Count(f.Value, "\n")+2, 3), 16) }

func (f *field) text() string { return strings.TrimSpace(f.Value) }

// lines is never nil, since to the core nil means "as it was".
func (f *field) lines() []string {
	lines := []string{}
	for line := range strings.Lines(f.Value) {
		if line = strings.TrimSpace(line); line != "" {
			lines = append(lines, line)
		}
	}
	return lines
}

// time is nil if the field is empty.
func (f *field) time() (*client.Time, error) {
	if f.text() == "" {
		return nil, nil
	}
	t, err := time.Parse(timeInput, f.text())
	if err != nil {
		return nil, core.Invalidf("%s: give a date and a time, such as 2030-05-15T10:00", f.Name)
	}
	return client.At(t), nil
}

// setNumber stores a changed field's number, or nil if it was emptied.
func setNumber[N ~int | ~int64](into **N, f *field) error {
	if !f.changed() {
		return nil
	}
	if f.text() == "" {
		*into = nil
		return nil
	}
	n, ok := wholeNumber(f.text())
	if !ok || int64(N(n)) != n {
		return core.Invalidf("%s: give a whole number", f.Name)
	}
	*into = new(N(n))
	return nil
}

// wholeNumber also reads thousands as the console writes them, but not "1,5".
func wholeNumber(text string) (int64, bool) {
	n, err := whole.Parse(strings.ReplaceAll(text, ",", ""))
	return n, err == nil && (!strings.Contains(text, ",") || number(n) == text)
}

func numberText[N ~int | ~int64](n *N) string {
	if n == nil {
		return ""
	}
	return strconv.FormatInt(int64(*n), 10)
}

func checkboxText(on bool) string {
	if on {
		return ticked
	}
	return ""
}

func choicesText(chosen []string) string {
	return strings.Join(slices.Sorted(slices.Values(chosen)), "\n")
}
