package keyfile

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keytoll/keytoll/api/client"
)

const (
	maxDerivedPrefixRunes = 8
	// A shorter key might be part of a name by chance.
	shortestTelltaleKey = 16

	readAsHash = "read that column with --column NAME=hash, as in --column key=hash"
)

var (
	errNoSecret = errors.New("the row has neither a key nor a hash")
	markedUp    = regexp.MustCompile("^(?:<[a-z]+>.*</[a-z]+>|\\*\\*.+\\*\\*|`.+`)")
)

// readSecret sets the hash, and for a plain key the display prefix.
func (e *entry) readSecret(k *client.PortableKey) (err error) {
	secret, given := e.record[colKey], e.record[colHash]
	if secret == "" && given == "" {
		return errNoSecret
	}
	if err := e.checkScheme(); err != nil {
		return err
	}
	if given != "" {
		if k.Hash, err = parseHash(given); err != nil {
			return fmt.Errorf("hash: %w", err)
		}
	}
	if secret == "" {
		return nil
	}
	if why := notAKey(secret); why != "" {
		return fmt.Errorf("key: %s (if it really is the key, give its SHA-256 as hash instead)", why)
	}
	if k.Hash = hexHash(secret); given == "" {
		err = e.checkNotAHash(secret)
	} else if hash, _ := parseHash(given); hash != k.Hash {
		err = errors.New("hash is not the SHA-256 of key: give only one of them")
	}
	if err != nil {
		return err
	}

	// The prefix is stored and shown, so it must leave most of the key unknown.
	if k.Prefix == "" || 2*len(k.Prefix) > len(secret) {
		k.Prefix = displayPrefix(secret)
	}
	if len(secret) >= shortestTelltaleKey {
		for c, text := range e.record {
			if c := column(c); c != colKey && c != colPrefix && c != colStart && strings.Contains(text, secret) {
				return fmt.Errorf("%s holds the secret itself, which would be stored: empty it, or pass over it with --ignore-column %[1]s", c)
			}
		}
	}
	return nil
}

// checkScheme heeds what the row says of how its secret was hashed.
func (e *entry) checkScheme() error {
	hashed := e.record[colHash] != ""
	switch algorithm := foldName(e.record[colAlgorithm]); {
	case e.record[colSalt] != "":
		return errors.New("salt: this hash is salted. " + cannotCheck)
	case algorithm == "", algorithm == "sha256" && hashed:
	case algorithm == "sha256":
		return errors.New("algorithm: it says that key holds a SHA-256, so " + readAsHash)
	case hashed || algorithm != "none" && algorithm != "plain" && algorithm != "plaintext":
		return errors.New("algorithm: this is a hash of another kind. " + cannotCheck)
	}
	return nil
}

// checkNotAHash keeps a stored hash from becoming a credential, which would let
// in whoever has read the old database, and shut out the key's holder.
func (e *entry) checkNotAHash(secret string) error {
	if isMarkedHash(secret) {
		if _, err := parseHash(secret); err == nil {
			return errors.New("key: it is marked as a SHA-256, so " + readAsHash)
		}
		return errors.New("key: it is marked as a hash of a kind that cannot be checked. " + cannotCheck)
	}
	shown := colPrefix
	if e.record[colStart] != "" {
		shown = colStart
	}
	start, kind := unmasked(e.record[shown]), digestKind(secret)
	switch {
	case start == "":
		e.doubts[digestAsKey] = kind != ""
	case strings.HasPrefix(secret, start):
	case kind == "SHA-256":
		return fmt.Errorf("key: %s is not how it starts, and it looks like a SHA-256. If it is one, %s", shown, readAsHash)
	case kind != "" || shown == colStart:
		return fmt.Errorf("key: %s is not how it starts, so it is probably stored as a hash. %s (if it is the key, give --ignore-column %[1]s)", shown, cannotCheck)
	default:
		e.doubts[foreignPrefix] = true
	}
	return nil
}

// unmasked is the part of sk_live_4e...7dc that claims to be the key's start.
func unmasked(prefix string) string {
	prefix, _, _ = strings.Cut(prefix, "..")
	if i := strings.IndexAny(prefix, "*•…"); i >= 0 {
		prefix = prefix[:i]
	}
	return trim(prefix)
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
	case strings.ContainsFunc(secret, func(r rune) bool {
		return unicode.IsControl(r) || r == unicode.ReplacementChar || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r)
	}):
		return "it holds a line break, or an invisible or damaged character"
	case strings.ContainsRune(`'"‘“`, first):
		return "it starts with a quotation mark"
	case strings.Contains(secret, "***") || strings.Contains(secret, "...") || strings.ContainsAny(secret, "•…●"):
		return "it looks masked"
	case strings.ContainsRune("<*`", first) && markedUp.MatchString(secret):
		return "it has HTML or Markdown around it"
	case isPlaceholder(secret):
		return "it is a placeholder, or the label of a total"
	}
	return ""
}
