package keyfile

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

const cannotCheck = "Keytoll can check only the SHA-256 of the whole key, so such keys must be reissued, or imported in plain text"

// markedHash finds the marks that password libraries, databases and digest tools
// put before a hash. Real keys have - and _ after their prefix, so those count
// only where a padded digest follows.
var markedHash = regexp.MustCompile(`(?i)^(?:` +
	`\$(?:[1-7]|2[abxy]|[ghpsy]|gy|apr1|argon2\w*|bcrypt[\w-]*|scrypt|pbkdf2[\w-]*|md5|sha[\w-]*)\$` +
	`|\$[hps]\$?[./\w]{31,52}$` +
	`|\{(?:s?sha[\w-]*|s?md5|b?crypt|scrypt|argon2\w*|pbkdf2[\w-]*)\}` +
	`|(?:hmac|(?:hmac[_-]?|scram-)?(?:md5|sha-?(?:1|224|256|384|512)|sha3[_-]\d+)|blake2[bs]?|blake3|murmur\d*|(?:bcrypt|pbkdf2)(?:[_-]sha\d+)?|scrypt|argon2(?:id?|d)?)[$:=].{8}` +
	`|sha(?:256|384|512)-[a-z0-9+/]{43,86}=` +
	`|md5[0-9a-f]{32}$|\*[0-9a-f]{40}$|\\+x[0-9a-f]{32,}$|vault:v\d+:|aqaaaa[ei]aa[a-z0-9+/]{70,})`)

// isMarkedHash looks for a cheap sign first, since it runs on every key.
func isMarkedHash(text string) bool {
	return (strings.ContainsAny(text, `$:={*\`) || strings.HasPrefix(text, "md5")) && markedHash.MatchString(text)
}

func isHex(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'f') })
}

// digestKind names the hashes that text has the shape of, if any.
func digestKind(text string) string {
	size := 0
	if digits := strings.TrimPrefix(text, "0x"); len(digits)%2 == 0 && isHex(digits) {
		size = len(digits) / 2
	} else if raw, ok := decodeBase64(text); ok && (len(raw) == sha256.Size || strings.HasSuffix(text, "=")) {
		size = len(raw)
	}
	switch size {
	case 4, 8:
		return "MurmurHash"
	case 16:
		return "MD5 or MurmurHash"
	case 20:
		return "SHA-1"
	case sha256.Size:
		return "SHA-256"
	case 28, 48, 64:
		return fmt.Sprintf("SHA-%d", 8*size)
	}
	return ""
}

func decodeBase64(text string) ([]byte, bool) {
	encoding := strictStd
	if strings.ContainsAny(text, "-_") {
		encoding = strictURL
	}
	raw, err := encoding.DecodeString(strings.TrimRight(text, "="))
	return raw, err == nil
}

var strictStd, strictURL = base64.RawStdEncoding.Strict(), base64.RawURLEncoding.Strict()

// parseHash returns a SHA-256 as lower-case hex.
func parseHash(text string) (string, error) {
	digits := text
	// PostgreSQL, MySQL and digest tools each put a mark before it.
	for _, mark := range []string{`\x`, `\\x`, "0x", "sha256:"} {
		if len(text) == len(mark)+2*sha256.Size && strings.EqualFold(text[:len(mark)], mark) {
			digits = text[len(mark):]
		}
	}
	if len(digits) == 2*sha256.Size && isHex(digits) {
		return strings.ToLower(digits), nil
	}
	if sum, ok := decodeBase64(text); ok && len(sum) == sha256.Size {
		return hex.EncodeToString(sum), nil
	}
	what := fmt.Sprintf("these %d characters are no SHA-256", utf8.RuneCountInString(text))
	if isMarkedHash(text) {
		return "", fmt.Errorf("%s, and are marked as a hash of another kind: %s", what, cannotCheck)
	}
	if kind := digestKind(text); kind != "" {
		return "", fmt.Errorf("%s, and look like %s: %s", what, kind, cannotCheck)
	}
	return "", fmt.Errorf("%s, which is 64 in hex or 44 in base64 (a plain key goes under key)", what)
}

func hexHash(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}
