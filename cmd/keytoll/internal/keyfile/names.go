package keyfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/sheet"
)

// An error may name a file's columns. But where the header is missing, the
// would-be names are secrets, so only text that reads as words is ever quoted.
var (
	readsAsWords = regexp.MustCompile(`^(?:(?:\p{Ll}{1,15}|\p{Lu}\p{Ll}{1,15}|\p{Lu}{1,15})(?:\p{Lu}\p{Ll}{1,15}){0,4}\p{Lu}{0,3}\d{0,3}(?:[ _.-]+|$)){1,5}$`)
	usualName    = regexp.MustCompile(`^(?:(?:api|access|auth|bearer|hashed)?(?:token|key)(?:hash|value|digest)?|value|digest|credential|(?:user|customer|consumer|account|team|org)(?:id|name)?|email)$`)
)

// countUsualNames leaves out words such as "active", which are values as often as names.
func countUsualNames(cells []string) (n int) {
	for _, cell := range cells {
		folded := foldName(cell)
		if c, known := columnsByName[folded]; known && c < firstEnding || usualName.MatchString(folded) {
			n++
		}
	}
	return n
}

// couldBeHeader reports whether cells are safe to quote, though no column of secrets is among them.
func couldBeHeader(cells []string) bool {
	usual := countUsualNames(cells)
	isRisky := func(cell string) bool {
		return len(cell) >= shortestTelltaleKey || strings.ContainsAny(cell, "0123456789")
	}
	switch {
	case slices.ContainsFunc(cells, func(cell string) bool { return cell != "" && !readsAsWords.MatchString(cell) }):
		return false
	case usual > 1:
		return true
	}
	return (usual > 0 || len(cells) > 1) && !slices.ContainsFunc(cells, isRisky)
}

func quoteNames(names []string) string {
	const mostNamed = 30
	var quoted []string
	for _, name := range names[:min(len(names), mostNamed)] {
		isRandom := func(word string) bool { return len(word) >= shortestTelltaleKey && !readsAsWords.MatchString(word) }
		if slices.ContainsFunc(strings.FieldsFunc(name, sheet.IsBlank), isRandom) {
			quoted = append(quoted, "(a name that may be a secret)")
		} else if name != "" {
			quoted = append(quoted, fmt.Sprintf("%.40q", name))
		}
	}
	if len(names) > mostNamed {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-mostNamed))
	}
	return strings.Join(quoted, ", ")
}

// whichIsSecret ends an error about a file or row in which no column is known to hold the secret.
func whichIsSecret(noun string, names []string) string {
	return fmt.Sprintf("its %ss are %s. Say which holds the secret with --column NAME=key, or with --column NAME=hash if it is the secret's SHA-256", noun, quoteNames(names))
}
