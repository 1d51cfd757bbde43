package keyfile

import (
	"slices"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/sheet"
)

const (
	previewKeys = 5
	// A prefix that comes with a hash may be nearly all of the key.
	maxPreviewPrefixRunes = 12
)

// Preview is a key as it was understood. It is safe to show.
type Preview struct {
	Line      int          `json:"line"`
	GivenAs   string       `json:"givenAs"` // key or hash
	ID        string       `json:"id,omitempty"`
	Prefix    string       `json:"prefix,omitempty"`
	Name      string       `json:"name,omitempty"`
	Owner     string       `json:"owner,omitempty"`
	Tier      string       `json:"tier,omitempty"`
	Limits    string       `json:"limits,omitempty"`
	Status    string       `json:"status"`
	ExpiresAt *client.Time `json:"expiresAt"`
}

// Previews returns the first few keys that were read.
func (r *Reader) Previews() []Preview { return r.previews }

func previewOf(row *Row, e *entry, now time.Time) Preview {
	k, secret := &row.Key, e.record[colKey]
	safe := func(text string) string {
		isSecret := func(word string) bool { return hexHash(word) == k.Hash }
		words := strings.FieldsFunc(text, func(r rune) bool { return sheet.IsBlank(r) || strings.ContainsRune(`,;:()[]"'`, r) })
		if secret != "" && strings.Contains(text, secret) || isSecret(text) || slices.ContainsFunc(words, isSecret) {
			return "(holds the secret)"
		}
		return text
	}
	p := Preview{
		Line: row.Line, GivenAs: colKey.String(), ID: safe(k.ID), Prefix: safe(k.Prefix), Name: safe(k.Name), Owner: safe(k.Owner),
		Tier: safe(e.record[colTier]), Limits: safe(FormatLimits(k.Limits)), Status: "active", ExpiresAt: k.ExpiresAt,
	}
	if secret == "" {
		p.GivenAs = colHash.String()
	}
	if runes := []rune(p.Prefix); p.Prefix == k.Prefix && len(runes) > maxPreviewPrefixRunes {
		p.Prefix = string(runes[:maxPreviewPrefixRunes])
	}
	switch {
	case k.RevokedAt != nil:
		p.Status = "revoked"
	case k.ExpiresAt != nil && !k.ExpiresAt.After(now):
		p.Status = "expired"
	case k.Enabled != nil && !*k.Enabled:
		p.Status = "disabled"
	}
	return p
}
