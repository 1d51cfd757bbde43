// Package headers reads and writes the HTTP headers of a key check. The
// gateway checks and the Go client's middleware share it, so they cannot
// disagree. It runs on every request, and imports only the standard library.
package headers

import (
	"net/http"
	"strconv"
)

// Limit is one limit after a decision.
type Limit struct {
	Name             string
	Limit, Remaining int64
	// WindowSeconds is 0 for credits, which have no window and never reset.
	WindowSeconds, ResetSeconds int64
	// Shared marks a limit of the key's owner.
	Shared bool
	// Unit is empty for requests.
	Unit string
	// Refused marks the one that a refusal's Retry-After comes from.
	Refused bool
}

// Concurrent is the unit of a limit on open holds, as the RateLimit headers call it.
const Concurrent = "concurrent-requests"

// SetLimits overwrites the headers of [Fields.AddLimits] in h.
func SetLimits(h http.Header, limits []Limit) {
	if len(limits) == 0 {
		return
	}
	var f Fields
	f.AddLimits(limits)
	delete(h, "X-Ratelimit-Reset") // credits have none
	f.SetIn(h)
}

// AddLimits adds RateLimit and RateLimit-Policy for all the limits, and
// X-RateLimit-* for the tightest. With no limits it adds nothing.
func (f *Fields) AddLimits(limits []Limit) {
	if len(limits) == 0 {
		return
	}
	// The five values are cut from one string.
	var stack [512]byte
	tight := tightest(limits)
	b := appendPolicies(stack[:0], limits)
	policyEnd := len(b)
	b = appendStates(b, limits)
	stateEnd := len(b)
	b = strconv.AppendInt(b, tight.Limit, 10)
	limitEnd := len(b)
	b = strconv.AppendInt(b, max(tight.Remaining, 0), 10)
	remainingEnd := len(b)
	b = strconv.AppendInt(b, max(tight.ResetSeconds, 0), 10)

	s := string(b)
	f.Add("Ratelimit-Policy", s[:policyEnd])
	f.Add("Ratelimit", s[policyEnd:stateEnd])
	f.Add("X-Ratelimit-Limit", s[stateEnd:limitEnd])
	f.Add("X-Ratelimit-Remaining", s[limitEnd:remainingEnd])
	if tight.WindowSeconds > 0 {
		f.Add("X-Ratelimit-Reset", s[remainingEnd:])
	}
}

// tightest picks the limit that refused, or else the one with the least left. Between
// equals the one that comes back last wins, since that is how long the caller must wait.
func tightest(limits []Limit) *Limit {
	best := &limits[0]
	for i := 1; i < len(limits) && !best.Refused; i++ {
		l := &limits[i]
		left, bestLeft := max(l.Remaining, 0), max(best.Remaining, 0)
		later := best.WindowSeconds > 0 && (l.WindowSeconds == 0 || l.ResetSeconds > best.ResetSeconds)
		if l.Refused || left < bestLeft || left == bestLeft && later {
			best = l
		}
	}
	return best
}

func appendPolicies(b []byte, limits []Limit) []byte {
	for i := range limits {
		l := &limits[i]
		b = strconv.AppendInt(append(appendItem(b, limits, i), ";q="...), l.Limit, 10)
		if l.Unit != "" { // a unit's name needs no escape
			b = append(append(append(b, `;qu="`...), l.Unit...), '"')
		}
		if l.WindowSeconds > 0 {
			b = strconv.AppendInt(append(b, ";w="...), l.WindowSeconds, 10)
		}
	}
	return b
}

func appendStates(b []byte, limits []Limit) []byte {
	for i := range limits {
		l := &limits[i]
		b = strconv.AppendInt(append(appendItem(b, limits, i), ";r="...), max(l.Remaining, 0), 10)
		if l.WindowSeconds > 0 {
			b = strconv.AppendInt(append(b, ";t="...), max(l.ResetSeconds, 0), 10)
		}
	}
	return b
}

// appendItem starts the i-th member of the list with its quoted name.
func appendItem(b []byte, limits []Limit, i int) []byte {
	if i > 0 {
		b = append(b, ", "...)
	}
	b = append(b, '"')
	if limits[i].Shared && clashes(limits, i) {
		b = append(b, "owner:"...)
	}
	name := limits[i].Name
	for j := range len(name) {
		if c := name[j]; plain(c) && c != '"' && c != '\\' {
			b = append(b, c)
		} else {
			b = appendPercent(b, c)
		}
	}
	return append(b, '"')
}

func clashes(limits []Limit, i int) bool {
	for j := range limits {
		if j != i && limits[j].Name == limits[i].Name {
			return true
		}
	}
	return false
}
