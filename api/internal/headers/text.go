package headers

// Text makes an owner, tier or scope safe as a header value. The empty string
// becomes "-". A literal "-", and every byte that is a percent sign or not
// visible ASCII, is percent-encoded, so two strings never look the same.
func Text(s string) string {
	switch s {
	case "":
		return "-"
	case "-":
		return "%2D"
	}
	i := 0
	for i < len(s) && plain(s[i]) {
		i++
	}
	if i == len(s) {
		return s
	}
	b := append(make([]byte, 0, 3*len(s)), s[:i]...)
	for ; i < len(s); i++ {
		if plain(s[i]) {
			b = append(b, s[i])
		} else {
			b = appendPercent(b, s[i])
		}
	}
	return string(b)
}

func plain(c byte) bool { return c > ' ' && c <= '~' && c != '%' }

func appendPercent(b []byte, c byte) []byte {
	const digits = "0123456789ABCDEF"
	return append(b, '%', digits[c>>4], digits[c&0xF])
}
