package client

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/keytoll/keytoll/api/whole"
)

// Route is what a gate asks of the requests for some methods and paths. A field that is nil or ""
// is the gate's. An empty list of scopes or map of units, or a Hold of "0s", asks for none.
type Route struct {
	Methods  []string         `json:"methods,omitempty" doc:"Default: any. GET also matches HEAD."`
	Path     string           `json:"path" doc:"{x} is one segment, and a last {x...} is any number of them, none included."`
	Public   bool             `json:"public,omitempty" doc:"Pass with no key, and count nothing."`
	Scopes   []string         `json:"scopes,omitzero" doc:"Left out, this and the next four are the gate's."`
	Cost     *int64           `json:"cost,omitempty"`
	Units    map[string]int64 `json:"units,omitzero"`
	Hold     string           `json:"hold,omitempty" doc:"From 1s to 1h, or 0s for none."`
	OnExpiry string           `json:"onExpiry,omitempty" enum:"charge,cancel"`
}

// ParseRoute reads a route as the commands and the console write it:
//
//	[METHOD,...] PATH [public] [scope=A,B] [cost=N] [unit=NAME:N,...] [hold=10s] [on-expiry=cancel]
//
// "scope=" and "unit=" ask for none. A space, a comma or a % in a scope is percent-encoded.
func ParseRoute(line string) (r Route, _ error) {
	words := strings.Fields(line)
	for ; len(words) > 0 && !strings.Contains(words[0], "/"); words = words[1:] {
		r.Methods = append(r.Methods, commaList(words[0])...)
	}
	if len(words) == 0 {
		return Route{}, errors.New("give a path, as in: GET /items/{id} scope=read")
	}
	r.Path = words[0]
	for _, word := range words[1:] {
		if err := r.set(word); err != nil {
			return Route{}, fmt.Errorf("%.60q: %w", word, err)
		}
	}
	return r, nil
}

// ParseRoutes reads one route from each line, but for those that are blank or start with #.
func ParseRoutes(text string) ([]Route, error) {
	routes := []Route{}
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		r, err := ParseRoute(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		routes = append(routes, r)
	}
	return routes, nil
}

func commaList(text string) []string {
	return strings.FieldsFunc(text, func(c rune) bool { return c == ',' })
}

func (r *Route) set(word string) error {
	name, text, hasValue := strings.Cut(word, "=")
	switch {
	case word == "public":
		r.Public = true
	case hasValue && (name == "scope" || name == "scopes"):
		r.Scopes = append([]string{}, r.Scopes...)
		for _, scope := range commaList(text) {
			plain, err := url.PathUnescape(scope)
			if err != nil {
				return errors.New("write a % in a scope as %25")
			}
			r.Scopes = append(r.Scopes, plain)
		}
	case hasValue && (name == "unit" || name == "units"):
		return r.addUnits(text)
	case name == "cost" && r.Cost == nil:
		cost, err := whole.Parse(text)
		if r.Cost = &cost; errors.Is(err, whole.ErrSyntax) {
			return errors.New("give a whole number, as in cost=5")
		}
		return err
	case name == "hold" && text != "" && r.Hold == "":
		r.Hold = text
	case (name == "on-expiry" || name == "onExpiry") && text != "" && r.OnExpiry == "":
		r.OnExpiry = text
	default:
		return errors.New("after the path, give public, or each of scope=A,B, cost=N, unit=NAME:N, hold=10s and on-expiry=cancel once")
	}
	return nil
}

func (r *Route) addUnits(text string) error {
	if r.Units == nil {
		r.Units = map[string]int64{}
	}
	for _, pair := range commaList(text) {
		unit, digits, _ := strings.Cut(strings.Replace(pair, "=", ":", 1), ":")
		amount, err := whole.Parse(digits)
		if _, again := r.Units[unit]; again || errors.Is(err, whole.ErrSyntax) {
			return errors.New("give each unit once, with a whole number, as in unit=tokens:1200")
		} else if err != nil {
			return err
		}
		r.Units[unit] = amount
	}
	return nil
}

// String writes the route as ParseRoute reads it.
func (r Route) String() string {
	var words []string
	add := func(isSet bool, word string) {
		if isSet {
			words = append(words, word)
		}
	}
	var scopes, units []string
	for _, scope := range r.Scopes {
		scopes = append(scopes, asWord(scope, ",%"))
	}
	for _, unit := range slices.Sorted(maps.Keys(r.Units)) {
		units = append(units, fmt.Sprintf("%s:%d", unit, r.Units[unit]))
	}
	add(len(r.Methods) > 0, strings.Join(r.Methods, ","))
	add(true, asWord(r.Path, ""))
	add(r.Public, "public")
	add(r.Scopes != nil, "scope="+strings.Join(scopes, ","))
	if r.Cost != nil {
		add(true, fmt.Sprintf("cost=%d", *r.Cost))
	}
	add(r.Units != nil, "unit="+strings.Join(units, ","))
	add(r.Hold != "", "hold="+r.Hold)
	add(r.OnExpiry != "", "on-expiry="+r.OnExpiry)
	return strings.Join(words, " ")
}

// asWord percent-encodes spaces, control characters and those in also.
func asWord(text, also string) string {
	var word strings.Builder
	for _, c := range text {
		if unicode.IsSpace(c) || unicode.IsControl(c) || strings.ContainsRune(also, c) {
			word.WriteString(url.PathEscape(string(c)))
		} else {
			word.WriteRune(c)
		}
	}
	return word.String()
}
