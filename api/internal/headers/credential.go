package headers

import (
	"net/http"
	"strings"
)

// Credential finds the key in the headers that names lists, in canonical form.
// Authorization counts only with the Bearer scheme, and an empty value counts
// as absent. When two different keys are present it returns neither: a backend
// might act on the one that was not checked.
func Credential(h http.Header, names []string) (key string, ambiguous bool) {
	for _, name := range names {
		for _, value := range h[name] {
			value = trim(value)
			if name == "Authorization" {
				value = bearer(value)
			}
			if value == "" {
				continue
			}
			if key != "" && key != value {
				return "", true
			}
			key = value
		}
	}
	return key, false
}

func bearer(value string) string {
	const scheme = "Bearer"
	if len(value) <= len(scheme) || !blank(value[len(scheme)]) || !strings.EqualFold(value[:len(scheme)], scheme) {
		return ""
	}
	return trim(value[len(scheme):])
}

func trim(s string) string {
	for s != "" && blank(s[0]) {
		s = s[1:]
	}
	for s != "" && blank(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}

func blank(c byte) bool { return c == ' ' || c == '\t' }

// Challenge is the WWW-Authenticate value of a 401. RFC 6750 names an error
// only when a credential was presented.
func Challenge(presented bool) string {
	if presented {
		return `Bearer realm="keytoll", error="invalid_token"`
	}
	return `Bearer realm="keytoll"`
}

// Status is the gateway status for a decision's code. A code that this version
// does not know is 503, never a pass.
func Status(code string) int {
	switch code {
	case "valid":
		return http.StatusOK
	case "not_found", "revoked", "expired", "disabled":
		return http.StatusUnauthorized
	case "forbidden_ip", "insufficient_scope":
		return http.StatusForbidden
	case "quota_exceeded", "rate_limited":
		return http.StatusTooManyRequests
	}
	return http.StatusServiceUnavailable
}
