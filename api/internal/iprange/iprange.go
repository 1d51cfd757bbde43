// Package iprange reads the addresses and ranges that a client's address is matched against.
package iprange

import "net/netip"

// mappedBits come before the IPv4 address in ::ffff:192.0.2.1.
const mappedBits = 96

// Parse reads a CIDR range, or an address as a range of one. It drops an
// address's zone and writes mapped IPv4 as plain IPv4, because clients'
// addresses are read so, and would otherwise never match.
func Parse(text string) (netip.Prefix, bool) {
	prefix, err := netip.ParsePrefix(text)
	if ip, ipErr := netip.ParseAddr(text); ipErr == nil {
		prefix, err = ip.Prefix(ip.BitLen())
	}
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return prefix, err == nil
}
