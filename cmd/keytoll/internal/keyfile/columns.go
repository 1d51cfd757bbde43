package keyfile

import (
	"strings"
	"unicode"

	"github.com/keytoll/keytoll/api/sheet"
)

// column is a field of a key, in any format.
type column int

// An export has the columns before colUsage, in this order, and colUsage on request.
const (
	colID column = iota
	colHash
	colKeyspace
	colPrefix
	colName
	colOwner
	colTier
	colLimits
	colScopes
	colMetadata
	colAllowedIPs
	colEnabled
	colCreatedAt
	colCreatedBy
	colCreatedByName
	colExpiresAt
	colRevokedAt
	colLastUsedAt
	colFormerHashes
	colUsage
	colKey
	colStatus
	colStart
	colCredits
	colSalt
	colAlgorithm

	// These can only end a key, so a file may have several of each.
	colRevoked
	colDisabled
	colActive
	colExpired
	colValidUntil
	colTTL

	colIgnored
	colUnknown
)

const firstEnding = colRevoked

var columnNames = [colIgnored]string{
	"id", "hash", "keyspace", "prefix", "name", "owner", "tier", "limits", "scopes", "metadata", "allowedIps", "enabled",
	"createdAt", "createdBy", "createdByName", "expiresAt", "revokedAt", "lastUsedAt", "formerHashes", "usage", "key", "status",
	"start", "credits", "salt", "algorithm", "revoked", "disabled", "active", "expired", "validUntil", "ttl",
}

func (c column) String() string { return columnNames[c] }

func (c column) isSecret() bool { return c == colKey || c == colHash }

// isFreeText reports whether any string at all is a value of the column.
func (c column) isFreeText() bool {
	return c == colName || c == colOwner || c == colPrefix || c == colStart || c == colCreatedBy || c == colCreatedByName
}

// record is a row as text, with "" for what it does not give.
type record [firstEnding]string

// entry is a row on its way to being a key.
type entry struct {
	record
	endings []ending
	doubts  [doubtKinds]bool
}

// set takes a cell of a known column, which the file calls name.
func (e *entry) set(c column, name, text string) {
	if c < firstEnding {
		e.record[c] = text
	} else if text != "" {
		e.endings = append(e.endings, ending{column: c, name: name, text: text})
	}
}

// noTier is the tier cell of a key that has none. An empty cell asks for the
// keyspace's default, so that a blank can never lift a key's limits.
const noTier = "(none)"

var columnsByName = func() map[string]column {
	byName := endingNames()
	for c, aliases := range map[column]string{
		colKey: "apikey secret", colHash: "keyhash sha256", colID: "keyid", colPrefix: "keyprefix", colOwner: "ownerid externalid",
		colMetadata: "meta", colExpiresAt: "expires expiry", colSalt: "keysalt hashsalt", colAlgorithm: "hashalgorithm hashtype hashfunction",
	} {
		for alias := range strings.FieldsSeq(aliases) {
			byName[alias] = c
		}
	}
	for c, name := range columnNames {
		byName[foldName(name)] = column(c)
	}
	return byName
}()

// foldName makes "Expires At", "expires_at" and "expiresAt" the same.
func foldName(name string) string {
	return strings.Map(func(r rune) rune {
		if sheet.IsBlank(r) || strings.ContainsRune("_-.:*#", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}
