package client

import "encoding/json"

// Key is a key's record. It never holds the secret.
type Key struct {
	ID         string          `json:"id"`
	Keyspace   string          `json:"keyspace"`
	Prefix     string          `json:"prefix"`
	Name       *string         `json:"name"`
	Owner      *string         `json:"owner"`
	Tier       *string         `json:"tier"`
	Limits     []Limit         `json:"limits"`
	Scopes     []string        `json:"scopes"`
	Metadata   json.RawMessage `json:"metadata"`
	AllowedIPs []string        `json:"allowedIps"`
	Enabled    bool            `json:"enabled"`
	Status     string          `json:"status" enum:"active,disabled,expired,revoked"`
	CreatedAt  Time            `json:"createdAt"`
	CreatedBy  string          `json:"createdBy"`
	ExpiresAt  *Time           `json:"expiresAt" nullable:"true"`
	RevokedAt  *Time           `json:"revokedAt" nullable:"true"`
	LastUsedAt *Time           `json:"lastUsedAt" nullable:"true"`
	Usage      []Usage         `json:"usage"`

	OwnerUsage  []Usage  `json:"ownerUsage,omitempty" doc:"The limits that it shares with its owner's other keys."`
	LastRefusal *Refusal `json:"lastRefusal,omitempty"`
	GraceEndsAt *Time    `json:"graceEndsAt,omitempty" doc:"When the last secret that was rotated out stops working. Left out unless one is still in its grace."`
}

// Refusal is why a request was refused.
type Refusal struct {
	At    Time    `json:"at"`
	Code  string  `json:"code"`
	Gate  *string `json:"gate" doc:"Null for a call to /v1/verify."`
	Limit *string `json:"limit" doc:"The name of the limit that refused, if one did."`
}

// IssuedKey is a record with its secret, which is shown this once.
type IssuedKey struct {
	Key
	Secret string `json:"key"`
}

// NewKey describes a key to create. Every field is optional.
type NewKey struct {
	Keyspace   string          `json:"keyspace,omitempty" nullable:"true"`
	Name       string          `json:"name,omitempty" nullable:"true"`
	Owner      string          `json:"owner,omitempty" nullable:"true"`
	Tier       string          `json:"tier,omitempty" nullable:"true"`
	Limits     []Limit         `json:"limits,omitempty" doc:"Each replaces the tier's limit of the same name."`
	Scopes     []string        `json:"scopes,omitempty"`
	Metadata   json.RawMessage `json:"metadata,omitempty"`
	AllowedIPs []string        `json:"allowedIps,omitempty" doc:"IPv4 and IPv6 addresses or CIDR ranges."`
	ExpiresAt  *Time           `json:"expiresAt,omitempty" nullable:"true"`
}

// KeyChange lists the fields to change. A nil field stays as it is.
type KeyChange struct {
	Name       *string         `json:"name,omitzero" nullable:"true"`
	Owner      *string         `json:"owner,omitzero" nullable:"true"`
	Tier       *string         `json:"tier,omitzero" nullable:"true"`
	Limits     []Limit         `json:"limits,omitzero"`
	Scopes     []string        `json:"scopes,omitzero"`
	Metadata   json.RawMessage `json:"metadata,omitzero"`
	AllowedIPs []string        `json:"allowedIps,omitzero"`
	ExpiresAt  *Time           `json:"expiresAt,omitzero" nullable:"true"`
	Enabled    *bool           `json:"enabled,omitzero" doc:"It cannot be cleared, so null is refused."`

	// Clear names the fields to empty, as JSON spells them. They travel as null.
	Clear []string `json:"-"`
}

type plainKeyChange KeyChange

// MarshalJSON implements json.Marshaler.
func (c KeyChange) MarshalJSON() ([]byte, error) { return withNulls(plainKeyChange(c), c.Clear, true) }

// UnmarshalJSON implements json.Unmarshaler.
func (c *KeyChange) UnmarshalJSON(b []byte) error {
	nulls, err := readNulls(b, (*plainKeyChange)(c))
	c.Clear = append(c.Clear, nulls...)
	return err
}

// Rotation asks for a new secret.
type Rotation struct {
	Grace string `json:"grace,omitempty" nullable:"true" doc:"How long the old secret goes on working, such as 24h. Default: not at all."`
}

// LeakedKey names a key by its secret.
type LeakedKey struct {
	Key string `json:"key"`
}

// UsageDay counts one UTC day's requests.
type UsageDay struct {
	Date     string `json:"date" format:"date"`
	Admitted int64  `json:"admitted"`
	Refused  int64  `json:"refused"`
}

// HistoryDay is a UsageDay with what its requests cost, and why some were refused.
type HistoryDay struct {
	UsageDay
	Used     map[string]int64 `json:"used" doc:"By unit. The cost counts as requests."`
	Refusals map[string]int64 `json:"refusals" doc:"By code."`

	WouldRefuse int64 `json:"wouldRefuse,omitempty" doc:"Admitted requests that a limit which is not enforced would have refused. Left out for none."`
}

// TopUp adds to credits.
type TopUp struct {
	Amount int64 `json:"amount" doc:"It may be negative."`
}
