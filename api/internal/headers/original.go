package headers

import (
	"net/http"
	"strings"
)

// vouching is the query with which a gateway's file says that it sets both X-Forwarded-Method and
// X-Forwarded-Uri, whatever its client sent.
const vouching = "forwarded"

// Check is the first line of a gateway's call over HTTP, and its Host.
type Check struct {
	Method string
	Rest   string // what follows the gate's name, not decoded
	Host   string
	// IsForward is false for nginx's /v1/auth-request.
	IsForward bool
}

// Original returns the method and target of the request that a gateway asks about. They are empty
// unless the gateway itself has stated both: a client must never choose its route.
func (c *Check) Original(h http.Header) (method, target string) {
	methods, targets := h["X-Forwarded-Method"], h["X-Forwarded-Uri"]
	if len(methods) > 1 || len(targets) > 1 {
		return "", ""
	}
	if strings.HasPrefix(c.Rest, "/") {
		return c.appended(methods, targets)
	}
	if len(methods) == 0 || len(targets) == 0 || c.Rest != "?"+vouching && (!c.IsForward || c.mayBeCaddy(h)) {
		return "", ""
	}
	return methods[0], targets[0]
}

// appended reads Envoy's form, which has the client's method and ends in its target. Headers that
// say otherwise are a client's, or else this is another gateway with a slash too many in its URL.
func (c *Check) appended(methods, targets []string) (method, target string) {
	if target = c.Rest; strings.HasPrefix(target, "//") && (len(targets) == 0 || targets[0] != target) {
		target = target[1:] // Envoy's prefix ends in a slash
	}
	if !c.IsForward || len(methods) > 0 && methods[0] != c.Method || len(targets) > 0 && targets[0] != target {
		return "", ""
	}
	return c.Method, target
}

// mayBeCaddy tells the released Caddyfiles, which pass on a client's X-Forwarded-Method, from Traefik
// and APISIX, which set it. Only Caddy gives the check its client's Host, which it also puts in
// X-Forwarded-Host. It respells an empty or odd one, so such a name proves nothing.
func (c *Check) mayBeCaddy(h http.Header) bool {
	hosts := h["X-Forwarded-Host"]
	if len(hosts) == 0 {
		return false
	}
	for _, b := range []byte(hosts[0]) {
		if (b|0x20 < 'a' || b|0x20 > 'z') && (b < '0' || b > ':') && b != '.' && b != '-' && b != '_' && b != '[' && b != ']' {
			return true
		}
	}
	return len(hosts) > 1 || hosts[0] == "" || strings.EqualFold(hosts[0], c.Host)
}

// OverrideHeaders are those from which some backends take the method, as net/http spells them.
var OverrideHeaders = [...]string{"X-Http-Method-Override", "X-Http-Method", "X-Method-Override"}

// AppendOverrides appends the values of a request's OverrideHeaders, however they are
// punctuated: a backend in the style of CGI reads X_HTTP_Method as X-HTTP-Method.
func AppendOverrides(overrides []string, h http.Header) []string {
	for name, values := range h {
		for _, override := range OverrideHeaders {
			if len(name) == len(override) && readsAs(name, override) {
				overrides = append(overrides, values...)
			}
		}
	}
	return overrides
}

func readsAs(name, header string) bool {
	for i, c := range []byte(name) {
		isAlphanumeric := 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9'
		if isAlphanumeric && c|0x20 != header[i]|0x20 || !isAlphanumeric && header[i] != '-' {
			return false
		}
	}
	return true
}
