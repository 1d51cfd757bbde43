package web

import (
	"net/netip"
	"strings"
	"testing"
)

var testProxies = Proxies{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("fd00::/8")}

func TestBehind(t *testing.T) {
	const unknown = "invalid IP"
	for _, c := range []struct{ peer, forwardedFor, want string }{
		{"192.0.2.1", "198.51.100.1", "192.0.2.1"},
		{"10.0.0.1", "", "10.0.0.1"},
		{"10.0.0.1", "198.51.100.1, 192.0.2.1", "192.0.2.1"},
		{"10.0.0.1", "198.51.100.1\n192.0.2.1,10.0.0.2\nfd00::1", "192.0.2.1"},
		{"10.0.0.1", "10.0.0.3, 10.0.0.2", "10.0.0.3"},
		{"10.0.0.1", "192.0.2.1:4711", "192.0.2.1"},
		{"10.0.0.1", "[2001:db8::1]:4711", "2001:db8::1"},
		{"10.0.0.1", "[2001:db8::1]", "2001:db8::1"},
		{"10.0.0.1", "192.0.2.1, ::ffff:10.0.0.2", "192.0.2.1"},
		{"10.0.0.1", "192.0.2.1, unknown", unknown},
		{"10.0.0.1", "192.0.2.1,", unknown},
	} {
		if got := testProxies.Behind(netip.MustParseAddr(c.peer), strings.Split(c.forwardedFor, "\n")); got.String() != c.want {
			t.Errorf("%q from %s: got %s, want %s", c.forwardedFor, c.peer, got, c.want)
		}
	}
}

// Whatever a client writes, the hop that a proxy adds after it is the client.
func FuzzBehind(f *testing.F) {
	for _, seed := range []string{"", ",", "10.0.0.9", "[::1", "fe80::1%eth0", "1.2.3.4:5, \x00\n::ffff:10.0.0.1,,"} {
		f.Add(seed)
	}
	proxy, client := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("192.0.2.1")
	f.Fuzz(func(t *testing.T, claim string) {
		for _, added := range []string{"", ", 192.0.2.1", "\n192.0.2.1", ",192.0.2.1\n10.0.0.2"} {
			lines := strings.Split(claim+added, "\n")
			if got := testProxies.Behind(client, lines); got != client {
				t.Errorf("%q from an untrusted peer gave %s", lines, got)
			}
			if got := testProxies.Behind(proxy, lines); added != "" && got != client || got.Is4In6() || got.Zone() != "" {
				t.Errorf("%q from a proxy gave %s", lines, got)
			}
		}
	})
}
