package keyfile

import (
	"fmt"
	"strings"
	"unicode"
)

// column is a field of a key, in either format.
type column int

// An export has the columns before colKey, in this order.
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
	colKey
	colStatus
	colIgnored
	colUnknown
)

var columnNames = [colIgnored]string{
	"id", "hash", "keyspace", "prefix", "name", "owner", "tier", "limits", "scopes", "metadata", "allowedIps", "enabled",
	"createdAt", "createdBy", "createdByName", "expiresAt", "revokedAt", "lastUsedAt", "formerHashes", "key", "status",
}

func (c column) String() string { return columnNames[c] }

// record is a row as text, with "" for what it does not give.
type record [colIgnored]string

// noTier is the tier cell of a key that has none. An empty cell asks for the
// keyspace's default, so that a blank can never lift a key's limits.
const noTier = "(none)"

var columnsByName = func() map[string]column {
	byName := map[string]column{
		"apikey": colKey, "secret": colKey, "keyhash": colHash, "sha256": colHash, "keyid": colID,
		"keyprefix": colPrefix, "start": colPrefix, "ownerid": colOwner, "externalid": colOwner,
		"meta": colMetadata, "expires": colExpiresAt, "expiry": colExpiresAt, "usage": colIgnored,
	}
	for c, name := range columnNames {
		byName[foldName(name)] = column(c)
	}
	return byName
}()

// foldName makes "Expires At", "expires_at" and "expiresAt" the same.
func foldName(name string) string {
	return strings.Map(func(r rune) rune {
		if isBlank(r) || strings.ContainsRune("_-.:*#", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// columnFinder knows the columns by their folded names.
type columnFinder map[string]bool

func newColumnFinder(ignore []string) columnFinder {
	ignored := columnFinder{}
	for _, name := range ignore {
		ignored[foldName(name)] = true
	}
	return ignored
}

func (ignored columnFinder) find(name string) column {
	name = foldName(name)
	if ignored[name] {
		return colIgnored
	}
	if c, ok := columnsByName[name]; ok {
		return c
	}
	return colUnknown
}

// unknownError names what it can of the columns, since a typo such as "limts"
// would otherwise make an unlimited key.
func unknownError(noun string, names []string) error {
	const mostNamed = 10
	var quoted []string
	for _, name := range names[:min(len(names), mostNamed)] {
		quoted = append(quoted, fmt.Sprintf("%.40q", name))
	}
	if len(names) > mostNamed {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-mostNamed))
	}
	return fmt.Errorf("unknown %s %s: rename it, or pass over it with --ignore-column (known: %s)",
		noun, strings.Join(quoted, ", "), strings.Join(columnNames[:], ", "))
}

// isFreeText reports whether any string at all is a value of the column.
func (c column) isFreeText() bool {
	return c == colName || c == colOwner || c == colPrefix || c == colCreatedBy || c == colCreatedByName
}
