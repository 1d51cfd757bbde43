package keyfile

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keytoll/keytoll/api/client"
)

const (
	maxDerivedPrefixRunes = 8
	// A shorter key might be part of a name by chance.
	shortestTelltaleKey = 16
)

// readSecret sets the hash, and for a plain key the display prefix.
func (r *record) readSecret(k *client.PortableKey) (err error) {
	secret := r[colKey]
	if r[colHash] != "" {
		if k.Hash, err = parseHash(r[colHash]); err != nil {
			return fmt.Errorf("hash: %w", err)
		}
	} else if secret == "" {
		return errors.New("the row has neither a key nor a hash")
	}
	if secret == "" {
		return nil
	}
	if why := notAKey(secret); why != "" {
		return fmt.Errorf("key: %s (if it really is the key, give its SHA-256 as hash instead)", why)
	}
	sum := sha256.Sum256([]byte(secret))
	hash := hex.EncodeToString(sum[:])
	if k.Hash != "" && k.Hash != hash {
		return errors.New("hash is not the SHA-256 of key: give only one of them")
	}
	k.Hash = hash

	// The prefix is stored and shown, so it must leave most of the key unknown.
	if k.Prefix == "" || 2*len(k.Prefix) > len(secret) {
		k.Prefix = displayPrefix(secret)
	}
	if len(secret) >= shortestTelltaleKey {
		for c, text := range r {
			if c := column(c); c != colKey && c != colPrefix && strings.Contains(text, secret) {
				return fmt.Errorf("%s holds the secret itself, which would be stored: empty it, or pass over it with --ignore-column %[1]s", c)
			}
		}
	}
	return nil
}

func displayPrefix(secret string) string {
	keep := min(maxDerivedPrefixRunes, utf8.RuneCountInString(secret)/4)
	end := 0
	for range keep {
		_, size := utf8.DecodeRuneInString(secret[end:])
		end += size
	}
	return secret[:end]
}

// notAKey catches what would import as a guessable credential, or as one that
// differs unseen from the key that its holder has.
func notAKey(secret string) string {
	first, _ := utf8.DecodeRuneInString(secret)
	switch {
	case strings.ContainsFunc(secret, func(r rune) bool { return fragile(r) || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r) }):
		return "it holds a line break, or an invisible or damaged character"
	case strings.ContainsRune(`'"‘“`, first):
		return "it starts with a quotation mark"
	case strings.Contains(secret, "***") || strings.Contains(secret, "...") || strings.ContainsAny(secret, "•…"):
		return "it looks masked"
	}
	if len(secret) < shortestTelltaleKey {
		switch strings.ToLower(strings.TrimSuffix(secret, ":")) {
		case "-", "n/a", "#n/a", "#name?", "#ref!", "#value!", "nan", "none", "null", "undefined", "redacted", "[redacted]", "sum", "total", "totals":
			return "it is a placeholder, or the label of a total"
		}
	}
	return ""
}

// parseHash returns a SHA-256 as lower-case hex.
func parseHash(text string) (string, error) {
	// PostgreSQL, MySQL and digest tools each put a mark before it.
	for _, mark := range []string{`\x`, "0x", "sha256:"} {
		if len(text) == len(mark)+2*sha256.Size {
			text = strings.TrimPrefix(text, mark)
		}
	}
	var sum []byte
	var err error
	switch unpadded := strings.TrimSuffix(text, "="); {
	case len(text) == 2*sha256.Size:
		sum, err = hex.DecodeString(text)
	case strings.ContainsAny(text, "-_"):
		sum, err = base64.RawURLEncoding.Strict().DecodeString(unpadded)
	default:
		sum, err = base64.RawStdEncoding.Strict().DecodeString(unpadded)
	}
	if err != nil || len(sum) != sha256.Size {
		return "", fmt.Errorf("these %d characters are no SHA-256, which is 64 in hex or 44 in base64 (a plain key goes under key)", utf8.RuneCountInString(text))
	}
	return hex.EncodeToString(sum), nil
}
