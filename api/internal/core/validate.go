package core

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/iprange"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// The bounds of what users bring. Sizes are in bytes.
const (
	maxText      = 512 // a name or an owner
	maxLimitName = 64
	maxScopes    = 128
	maxScope     = 128
	maxIPs       = 256
	maxMetadata  = 16 << 10
	maxDepth     = 32
)

var policyName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// checkName is for tiers, keyspaces and gates, whose names go into paths and headers.
func checkName(field, name string) error {
	if !policyName.MatchString(name) {
		return Invalidf("%s: use up to 64 letters, digits, dots, dashes and underscores, starting with a letter or a digit", field)
	}
	return nil
}

func checkOptionalName(field, name string) error {
	if name == "" {
		return nil
	}
	return checkName(field, name)
}

func checkText(field, text string, least, most int) error {
	switch {
	case len(text) < least:
		return Invalidf("%s: it is required, and cannot be empty", field)
	case len(text) > most:
		return Invalidf("%s: it has %d bytes; use at most %d", field, len(text), most)
	case !utf8.ValidString(text):
		return Invalidf("%s: it is not valid UTF-8", field)
	}
	return nil
}

func parseCost(cost *int64) (int64, error) {
	switch {
	case cost == nil:
		return 1, nil
	case *cost < 0 || *cost > limiter.MaxAmount:
		return 0, Invalidf("cost: give a whole number from 0 to %d", limiter.MaxAmount)
	}
	return *cost, nil
}

func parseLimits(given []client.Limit) (limits []limiter.Limit, err error) {
	if len(given) > fsm.MaxLimits {
		return nil, Invalidf("limits: give at most %d", fsm.MaxLimits)
	}
	for i, g := range given {
		path := fmt.Sprintf("limits[%d].", i)
		limit, err := parseLimit(path, g)
		if err == nil && slices.ContainsFunc(limits, func(l limiter.Limit) bool { return l.Name == g.Name }) {
			err = Invalidf("%sname: %q is used twice; give each limit its own name", path, g.Name)
		}
		if err != nil {
			return nil, err
		}
		limits = append(limits, limit)
	}
	return limits, nil
}

// parseLimit puts path before the name of a field that is wrong.
func parseLimit(path string, g client.Limit) (limit limiter.Limit, _ error) {
	window, windowErr := limiter.ParseWindow(g.Window)
	switch err := checkText(path+"name", g.Name, 1, maxLimitName); {
	case err != nil:
		return limit, err
	case strings.ContainsFunc(g.Name, unicode.IsControl):
		return limit, Invalidf("%sname: leave out control characters", path)
	case g.Limit < 0 || g.Limit > limiter.MaxAmount:
		return limit, Invalidf("%slimit: give a whole number from 0 to %d", path, limiter.MaxAmount)
	case windowErr != nil:
		return limit, Invalidf("%swindow: %s", path, windowErr)
	}
	limit = limiter.Limit{Name: g.Name, Size: g.Limit, Window: window}
	if g.Window != window.String() && len(g.Window) <= len("1h00m00s") {
		limit.Spelling = g.Window
	}
	return limit, nil
}

// parseScopes drops repeats, and keeps the order.
func parseScopes(field string, given []string) (scopes []string, err error) {
	if len(given) > maxScopes {
		return nil, Invalidf("%s: give at most %d", field, maxScopes)
	}
	for i, scope := range given {
		if err := checkText("", scope, 1, maxScope); err != nil {
			return nil, Invalidf("%s[%d]%s", field, i, err)
		}
		if !slices.Contains(scopes, scope) {
			scopes = append(scopes, scope)
		}
	}
	return scopes, nil
}

func parseIPs(given []string) (prefixes []netip.Prefix, err error) {
	if len(given) > maxIPs {
		return nil, Invalidf("allowedIps: give at most %d; a CIDR range counts as one", maxIPs)
	}
	for i, text := range given {
		prefix, ok := iprange.Parse(text)
		// A zone names one host's interface, and a key is checked on every node.
		if !ok || strings.Contains(text, "%") {
			return nil, Invalidf("allowedIps[%d]: give an address, or a CIDR range such as 203.0.113.0/24", i)
		}
		prefixes = append(prefixes, prefix)
	}
	return prefixes, nil
}

// parseMetadata returns a compact JSON object, or "" for none. It keeps the
// user's own numbers and order.
func parseMetadata(given json.RawMessage) (string, error) {
	if len(given) == 0 {
		return "", nil
	}
	var compact bytes.Buffer
	err := json.Compact(&compact, given)
	switch text := compact.String(); {
	case text == "null" || text == "{}":
		return "", nil
	case err != nil || text[0] != '{' || !utf8.ValidString(text):
		return "", Invalidf("metadata: give a JSON object")
	case len(text) > maxMetadata:
		return "", Invalidf("metadata: it has %d bytes; use at most %d", len(text), maxMetadata)
	case strings.Count(text, "{")+strings.Count(text, "[") > maxDepth && isTooDeep(text):
		return "", Invalidf("metadata: nest it at most %d deep", maxDepth)
	default:
		return text, nil
	}
}

func isTooDeep(text string) bool {
	tokens := json.NewDecoder(strings.NewReader(text))
	tokens.UseNumber()
	for depth := 0; depth <= maxDepth; {
		switch token, err := tokens.Token(); {
		case err != nil:
			return false
		case token == json.Delim('{') || token == json.Delim('['):
			depth++
		case token == json.Delim('}') || token == json.Delim(']'):
			depth--
		}
	}
	return true
}

// lastMs is the end of the year 9999, past which RFC 3339 cannot write a time.
const lastMs = 253_402_300_799_999

// millis keeps a time apart from 0, which stands for none.
func millis(t *client.Time) int64 {
	if t == nil {
		return 0
	}
	return min(max(t.UnixMilli(), 1), lastMs)
}

func parseExpiry(t *client.Time, nowMs int64) (int64, error) {
	if t != nil && millis(t) <= nowMs {
		return 0, Invalidf("expiresAt: %s is in the past; give a later time, or none", t)
	}
	return millis(t), nil
}
