package client

import "encoding/json"

// MaxImportBatch is the most keys that one ImportRequest may carry, and
// MaxImportBytes the most JSON.
const (
	MaxImportBatch = 1000
	MaxImportBytes = 4 << 20
)

// PortableKey is a key as it is exported and imported: its record and the
// hash of its secret. Only Hash is required.
type PortableKey struct {
	ID         string          `json:"id,omitempty" doc:"Up to 64 letters, digits, - and _. Default: a new ULID."`
	Hash       string          `json:"hash" doc:"SHA-256 of the whole key, as hex or base64."`
	Keyspace   string          `json:"keyspace,omitempty"`
	Prefix     string          `json:"prefix,omitempty"`
	Name       string          `json:"name,omitempty"`
	Owner      string          `json:"owner,omitempty"`
	Tier       *string         `json:"tier,omitempty" doc:"Left out: the keyspace's default tier. Empty: none."`
	Limits     []Limit         `json:"limits,omitempty"`
	Scopes     []string        `json:"scopes,omitempty"`
	Metadata   json.RawMessage `json:"metadata,omitempty"`
	AllowedIPs []string        `json:"allowedIps,omitempty"`
	Enabled    *bool           `json:"enabled,omitempty"`
	CreatedAt  *Time           `json:"createdAt,omitempty" nullable:"true"`
	CreatedBy  string          `json:"createdBy,omitempty"`
	ExpiresAt  *Time           `json:"expiresAt,omitempty" nullable:"true"`
	RevokedAt  *Time           `json:"revokedAt,omitempty" nullable:"true"`
	LastUsedAt *Time           `json:"lastUsedAt,omitempty" nullable:"true"`

	CreatedByName string         `json:"createdByName,omitempty"`
	FormerHashes  []FormerSecret `json:"formerHashes,omitempty" doc:"Secrets that were rotated out."`

	Usage []PortableUsage `json:"usage,omitempty" doc:"On import, what the key has already spent of its quotas."`
}

// PortableUsage is what a key has spent of one quota in its current period.
type PortableUsage struct {
	Name    string `json:"name,omitempty" doc:"Default: the key's only quota, or else its only one with the window total."`
	Used    int64  `json:"used"`
	ResetAt *Time  `json:"resetAt,omitempty" nullable:"true" doc:"The end of the period. Once that has passed, the entry counts for nothing."`
}

// FormerSecret is a rotated-out secret, which works until Until.
type FormerSecret struct {
	Hash  string `json:"hash"`
	Until Time   `json:"until"`
}

// ImportRequest is one batch of an import. It is written whole or not at all.
type ImportRequest struct {
	Keys   []PortableKey `json:"keys" required:"false"`
	DryRun bool          `json:"dryRun,omitempty" doc:"Check the batch, list every bad row, and write nothing."`
}

// ImportResult tells what a batch did, or would do.
type ImportResult struct {
	Imported int         `json:"imported"`
	Skipped  int         `json:"skipped" doc:"Keys whose hash was already there."`
	Problems []BadImport `json:"problems" doc:"Filled by a dry run. A real run with a bad row is a 422."`

	Uncounted int `json:"uncounted,omitempty" doc:"Filled by a dry run: keys that bring usage, but have no quota to count it against."`
}

// BadImport names a row that cannot be imported.
type BadImport struct {
	Index  int    `json:"index" doc:"The row's place in the batch, from 0."`
	Detail string `json:"detail"`
}

// Restored tells what a restore brought back.
type Restored struct {
	Keys    int    `json:"keys"`
	TakenAt Time   `json:"takenAt"`
	Warning string `json:"warning"`
}
