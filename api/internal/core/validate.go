package core

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/iprange"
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

	maxThresholds = 16 // of one limit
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
