package client

import (
	"encoding/json"
	"slices"
)

// Tier is a named list of limits.
type Tier struct {
	Name   string  `json:"name,omitempty" readOnly:"true"`
	Limits []Limit `json:"limits" nullable:"false"`
}

// Keyspace is a family of keys. In a request, a nil field takes its default,
// except that DefaultOwnerTier, Cycle and PurgeAfter keep their values.
type Keyspace struct {
	Name            string   `json:"name,omitempty" readOnly:"true"`
	BuiltIn         bool     `json:"builtIn" readOnly:"true" required:"false"`
	Prefix          *string  `json:"prefix" required:"false" doc:"Starts every generated secret."`
	Length          *int     `json:"length" required:"false" doc:"Characters after the prefix, 28 to 128."`
	DisplayLength   *int     `json:"displayLength" required:"false" doc:"Characters of the secret, prefix included, that are kept for display."`
	DefaultTier     *string  `json:"defaultTier" required:"false"`
	MaxKeysPerOwner *int     `json:"maxKeysPerOwner" required:"false"`
	QuotaRetryAfter *Seconds `json:"quotaRetryAfter" required:"false" doc:"A fixed Retry-After for spent quotas."`
	AllowExpiry     *bool    `json:"allowExpiry" required:"false"`
	AllowDisable    *bool    `json:"allowDisable" required:"false"`
	Scopes          ScopeMap `json:"scopes" required:"false"`

	DefaultOwnerTier *string `json:"defaultOwnerTier,omitempty" nullable:"true" doc:"The tier of every owner that has none. Left out, it keeps its value."`
	Cycle            *Cycle  `json:"cycle,omitempty" nullable:"true"`
	PurgeAfter       *string `json:"purgeAfter,omitempty" nullable:"true" doc:"How long a revoked or expired key is kept, such as 90d. Left out, it keeps its value."`
	// Clear names those of the last three to empty, as JSON spells them.
	Clear []string `json:"-"`
}

type plainKeyspace Keyspace

// MarshalJSON implements json.Marshaler.
func (k Keyspace) MarshalJSON() ([]byte, error) { return withNulls(plainKeyspace(k), k.Clear, false) }

// UnmarshalJSON implements json.Unmarshaler.
func (k *Keyspace) UnmarshalJSON(b []byte) (err error) {
	k.Clear, err = readNulls(b, (*plainKeyspace)(k), "defaultOwnerTier", "cycle", "purgeAfter")
	return err
}

// ScopeMap gives each scope the scopes that it implies. Nil allows any scope
// name; an empty map allows none.
type ScopeMap map[string][]string

// Revoked counts the keys that one call revoked.
type Revoked struct {
	Revoked int `json:"revoked"`
}

// Gate is a policy that a gateway asks about by name.
type Gate struct {
	Name      string   `json:"name,omitempty" readOnly:"true"`
	Keyspaces []string `json:"keyspaces" required:"false" doc:"Default: the keyspace of the gate's name, or else default."`
	Headers   []string `json:"headers" required:"false" doc:"Where the key is read from. Authorization is read by schemes. Default: as the first keyspace's own gate."`
	Scopes    []string `json:"scopes" required:"false"`
	Cost      *int64   `json:"cost" required:"false" doc:"Default 1."`

	Units    map[string]int64 `json:"units,omitzero" nullable:"true" doc:"Amounts of declared units. Left out, this and the next five keep their values."`
	Hold     *string          `json:"hold,omitempty" nullable:"true" doc:"Take a hold for this long, from 1s to 1h, and send its id as X-Key-Hold."`
	OnExpiry *string          `json:"onExpiry,omitempty" nullable:"true" doc:"charge, the default, or cancel."`
	Schemes  Names            `json:"schemes,omitzero" doc:"How Authorization may carry the key. Default: Bearer. The empty name is a bare key, and Basic takes the password, or else the user."`
	Query    Names            `json:"query,omitzero" doc:"Query parameters of the original request that may carry the key."`
	Routes   []Route          `json:"routes,omitzero" doc:"Up to 1,000. The first that matches a request decides, and a request that matches none is refused."`
	// Clear names those of the last six to empty, as JSON spells them.
	Clear []string `json:"-"`
}

type plainGate Gate

// MarshalJSON implements json.Marshaler.
func (g Gate) MarshalJSON() ([]byte, error) { return withNulls(plainGate(g), g.Clear, false) }

// UnmarshalJSON implements json.Unmarshaler.
func (g *Gate) UnmarshalJSON(b []byte) (err error) {
	g.Clear, err = readNulls(b, (*plainGate)(g), "units", "hold", "onExpiry", "schemes", "query", "routes")
	return err
}

// Names is a list of names. It is also read from a single one.
type Names []string

// UnmarshalJSON implements json.Unmarshaler.
func (n *Names) UnmarshalJSON(b []byte) error {
	if b[0] == '"' {
		b = slices.Concat([]byte("["), b, []byte("]"))
	}
	return json.Unmarshal(b, (*[]string)(n))
}

// AuditEvent is one change.
type AuditEvent struct {
	ID       uint64   `json:"id" doc:"Rises by one with each change, and leaps at a restore or a recovery."`
	Time     Time     `json:"time"`
	Actor    string   `json:"actor" doc:"root, key:ID, user:SUB or person:NAME."`
	Address  string   `json:"address"`
	Action   string   `json:"action" doc:"Such as key.create or tier.put."`
	KeyID    string   `json:"keyId,omitempty"`
	Keyspace string   `json:"keyspace,omitempty"`
	Owner    string   `json:"owner,omitempty"`
	Target   string   `json:"target,omitempty" doc:"The tier, gate or member, or how many keys."`
	Fields   []string `json:"fields"`

	Before json.RawMessage `json:"before,omitempty" doc:"The values that changed, by field. One of over 512 bytes is given as a string with a part of it. Limits that were changed are whole."`
	After  json.RawMessage `json:"after,omitempty"`

	TopUp *ToppedUp `json:"topUp,omitempty" doc:"Left out unless the change was a top-up."`
}

// ToppedUp is a top-up, as its event describes it.
type ToppedUp struct {
	Limit          string `json:"limit" doc:"The name of the credits."`
	Amount         int64  `json:"amount"`
	IdempotencyKey string `json:"idempotencyKey,omitempty"`
}

// Cluster lists the members, as the node that answered sees them.
type Cluster struct {
	ID      string   `json:"id"`
	Node    string   `json:"node" doc:"The node that answered."`
	Format  int      `json:"format" doc:"The format that the cluster writes. It rises when every member knows the next."`
	Members []Member `json:"members"`
	Webhook *Webhook `json:"webhook,omitempty" doc:"Left out if the node has no webhook, or no lease."`
	Reason  string   `json:"reason,omitempty" doc:"Why the node that answered is not serving. It may not be among the members yet."`
}

// Member is one node.
type Member struct {
	Name         string `json:"name"`
	Role         string `json:"role" enum:"leader,voter,non-voter"`
	Address      string `json:"address"`
	Alive        bool   `json:"alive"`
	Serving      bool   `json:"serving"`
	AppliedIndex uint64 `json:"appliedIndex"`
	Version      string `json:"version"`
	MaxFormat    int    `json:"maxFormat" doc:"The latest format that it knows and may use; 0 if it has not answered."`
	LeaseLeftMs  int64  `json:"leaseLeftMs"`
	Reason       string `json:"reason,omitempty" doc:"Why it is not serving."`
}

// Check compares the members' whole states at one log index.
type Check struct {
	Index   uint64      `json:"index"`
	Same    bool        `json:"same" doc:"Every member answered, and with the same hash."`
	Members []StateHash `json:"members"`
}

// StateHash is one member's part of a Check.
type StateHash struct {
	Name  string `json:"name"`
	Hash  string `json:"hash,omitempty"`
	Error string `json:"error,omitempty"`
}
