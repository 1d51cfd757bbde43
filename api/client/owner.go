package client

import (
	"encoding/json"
	"fmt"
)

// Owner holds what all of one owner's keys share. In a request, a nil Tier, Cycle,
// Metadata or Parent keeps its value.
type Owner struct {
	Keyspace string  `json:"keyspace,omitempty" readOnly:"true"`
	Owner    string  `json:"owner,omitempty" readOnly:"true"`
	Limits   []Limit `json:"limits" required:"false"`
	Enabled  *bool   `json:"enabled" required:"false" doc:"Default true."`
	Usage    []Usage `json:"usage,omitzero" readOnly:"true"`

	Tier     *string         `json:"tier,omitempty" nullable:"true" doc:"All of its keys share this tier's limits. Left out, it keeps its value."`
	Cycle    *Cycle          `json:"cycle,omitempty" nullable:"true"`
	Metadata json.RawMessage `json:"metadata,omitempty"`
	Keys     *int            `json:"keys,omitempty" readOnly:"true" doc:"In a list: how many active keys it has."`
	Parent   *string         `json:"parent,omitempty" nullable:"true" doc:"The owner above it, whose limits its keys must fit too. Left out, it keeps its value."`
	// Clear names those of tier, cycle, metadata and parent to empty.
	Clear []string `json:"-"`
}

type plainOwner Owner

// MarshalJSON implements json.Marshaler.
func (o Owner) MarshalJSON() ([]byte, error) { return withNulls(plainOwner(o), o.Clear, false) }

// UnmarshalJSON implements json.Unmarshaler.
func (o *Owner) UnmarshalJSON(b []byte) (err error) {
	o.Clear, err = readNulls(b, (*plainOwner)(o), "tier", "cycle", "metadata", "parent")
	return err
}

// OwnerChange lists the fields to change. A nil field stays as it is.
type OwnerChange struct {
	Limits   []Limit         `json:"limits,omitzero"`
	Enabled  *bool           `json:"enabled,omitzero" doc:"It cannot be cleared, so null is refused."`
	Tier     *string         `json:"tier,omitzero" nullable:"true"`
	Cycle    *Cycle          `json:"cycle,omitzero" nullable:"true"`
	Metadata json.RawMessage `json:"metadata,omitzero"`
	Parent   *string         `json:"parent,omitzero" nullable:"true"`

	// Clear names the fields to empty, as JSON spells them. They travel as null.
	Clear []string `json:"-"`
}

type plainOwnerChange OwnerChange

// MarshalJSON implements json.Marshaler.
func (c OwnerChange) MarshalJSON() ([]byte, error) {
	return withNulls(plainOwnerChange(c), c.Clear, true)
}

// UnmarshalJSON implements json.Unmarshaler.
func (c *OwnerChange) UnmarshalJSON(b []byte) (err error) {
	c.Clear, err = readNulls(b, (*plainOwnerChange)(c))
	return err
}

// Cycle says when quotas and statements turn.
type Cycle struct {
	// Timezone is an IANA name. Empty is UTC.
	Timezone string `json:"timezone,omitempty"`
	// Anchor is any time at which a period begins. Nil is midnight, Monday, the 1st and 1 January.
	Anchor *Time `json:"anchor,omitempty"`
}

// UnmarshalJSON implements json.Unmarshaler. It names the field of a bad time, which package json does not.
func (c *Cycle) UnmarshalJSON(b []byte) error {
	var fields struct {
		Timezone string          `json:"timezone"`
		Anchor   json.RawMessage `json:"anchor"`
	}
	if err := json.Unmarshal(b, &fields); err != nil {
		return err
	}
	if *c = (Cycle{Timezone: fields.Timezone}); fields.Anchor == nil {
		return nil
	}
	if err := json.Unmarshal(fields.Anchor, &c.Anchor); err != nil {
		return fmt.Errorf("cycle.anchor: %w", err)
	}
	return nil
}

// Statement is the traffic of an owner and all below it, in one month of its cycle.
type Statement struct {
	Keyspace string           `json:"keyspace"`
	Owner    *string          `json:"owner" doc:"Null for the keyspace's keys that have none."`
	Tiers    []TierFrom       `json:"tiers"`
	Metadata json.RawMessage  `json:"metadata" doc:"The owner's, as it is now."`
	Start    Time             `json:"start"`
	End      Time             `json:"end"`
	Final    bool             `json:"final" doc:"It will never change again."`
	Admitted int64            `json:"admitted"`
	Refused  int64            `json:"refused"`
	Used     map[string]int64 `json:"used" doc:"By unit. The cost counts as requests."`

	Parent *string           `json:"parent,omitempty" doc:"The owner above it during this statement, whose statements count this traffic too."`
	Limits map[string]Excess `json:"limits,omitempty" doc:"By name, each of the owner's quotas that went past its own amount."`
}

// Excess is how far a quota went past its own amount.
type Excess struct {
	Packs int64 `json:"packs" doc:"What packs paid."`
	Over  int64 `json:"over" doc:"What nothing paid."`
}

// TierFrom is a tier that an owner had from some time.
type TierFrom struct {
	Tier *string `json:"tier" doc:"Null from when it had none."`
	From Time    `json:"from"`
}
