package web

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/internal/headers"
)

var authorization = []string{"Authorization"}

// Bearer returns the request's Bearer token, or "" if it has none or two.
func Bearer(r *http.Request) string {
	token, ambiguous := headers.Credential(r.Header, authorization)
	if ambiguous {
		return ""
	}
	return token
}

// Proxies are the peers whose X-Forwarded-For is believed.
type Proxies []netip.Prefix

// Trusts reports whether an address is one of the proxies.
func (p Proxies) Trusts(ip netip.Addr) bool {
	return slices.ContainsFunc(p, func(prefix netip.Prefix) bool { return prefix.Contains(ip) })
}

// Peer is the other end of the request's connection.
func Peer(r *http.Request) netip.Addr { return parseHop(r.RemoteAddr) }

// Client returns the address that a request came from.
func (p Proxies) Client(r *http.Request) netip.Addr {
	return p.Behind(Peer(r), r.Header["X-Forwarded-For"])
}

// Behind reads X-Forwarded-For from the right, for as long as each hop is
// trusted. A hop that is not an address gives an invalid one, which no
// allowedIps matches: the proxy's own address must not stand in for it.
func (p Proxies) Behind(peer netip.Addr, forwardedFor []string) netip.Addr {
	for _, line := range slices.Backward(forwardedFor) {
		for line != "" {
			if !p.Trusts(peer) {
				return peer
			}
			comma := strings.LastIndexByte(line, ',')
			peer, line = parseHop(strings.TrimSpace(line[comma+1:])), line[:max(comma, 0)]
		}
	}
	return peer
}

// parseHop reads an address, with or without a port.
func parseHop(text string) netip.Addr {
	if bare, ok := strings.CutSuffix(text, "]"); ok {
		text = strings.TrimPrefix(bare, "[")
	}
	if strings.HasPrefix(text, "[") || strings.Count(text, ":") == 1 {
		withPort, _ := netip.ParseAddrPort(text)
		return withPort.Addr().Unmap().WithZone("")
	}
	ip, _ := netip.ParseAddr(text)
	return ip.Unmap().WithZone("")
}
