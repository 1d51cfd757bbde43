package fsm

import (
	"errors"
	"fmt"

	"github.com/keytoll/keytoll/fsm/internal/format"
)

const (
	// FirstFormat is that of a log with no RaiseFormat in it.
	FirstFormat = format.First
	// Format is the latest format of commands and snapshots that this release
	// knows. It reads and writes every earlier one too.
	Format = format.Latest
)

// Feature is something that a cluster can do from some format on.
type Feature = format.Feature

// The features that other packages must ask about before they use them.
const (
	Plans          = format.Plans
	Statements     = format.Statements
	Orders         = format.Orders
	GateTerms      = format.GateTerms
	ImportedUsage  = format.ImportedUsage
	Webhooks       = format.Webhooks
	QuietKeys      = format.QuietKeys
	LateEntries    = format.LateEntries
	MovingRates    = format.MovingRates
	LastingIDs     = format.LastingIDs
	WebhookBacklog = format.WebhookBacklog
	Shortages      = format.Shortages
	LegibleChanges = format.LegibleChanges
	Routes         = format.Routes
	Extensions     = format.Extensions
	Parents        = format.Parents
	PolicyFiles    = format.PolicyFiles
	TrialCounts    = format.TrialCounts
	NarrowRights   = format.NarrowRights
	Packs          = format.Packs
)

// Format is the cluster's format.
func (s *State) Format() int { return int(s.format.Load()) }

// Has reports whether the cluster's format has a feature.
func (s *State) Has(f Feature) bool { return f.In(s.Format()) }

var (
	// ErrTooNew means that data was written by a later release.
	ErrTooNew = format.ErrTooNew
	// ErrDamaged means that a snapshot or backup is cut short, altered, or not one at all.
	ErrDamaged = format.ErrDamaged
)

// Encode returns a command as it is stored: its format in one byte, then CBOR.
func Encode(c *Command) ([]byte, error) {
	c.keepEmptyLists()
	body, err := format.Marshal(c)
	if err != nil {
		return nil, fmt.Errorf("encoding a command: %w", err)
	}
	return append([]byte{byte(c.Format())}, body...), nil
}

// keepEmptyLists stops a pointer to a nil list from being stored as null,
// which would read back as "no change".
func (c *Command) keepEmptyLists() {
	key, owner, gate := value(c.ChangeKey), value(c.ChangeOwner), value(c.GateChange)
	keepEmpty(key.Limits)
	keepEmpty(key.Scopes)
	keepEmpty(key.AllowedIPs)
	keepEmpty(owner.Limits)
	keepEmpty(gate.Units)
	keepEmpty(gate.Schemes)
	keepEmpty(gate.Query)
	keepEmpty(gate.Routes)
}

func keepEmpty[L ~[]T, T any](list *L) {
	if list != nil && *list == nil {
		*list = L{}
	}
}

// Decode reads what Encode wrote, in this or an earlier release.
func Decode(data []byte) (*Command, error) {
	if len(data) == 0 {
		return nil, errors.New("the command is empty")
	}
	if data[0] > Format {
		return nil, fmt.Errorf("the command has format %d and this node knows up to %d; it was %w", data[0], Format, ErrTooNew)
	}
	var c Command
	if err := format.Unmarshal(data[1:], &c); err != nil {
		return nil, fmt.Errorf("decoding a command: %w", err)
	}
	return &c, nil
}
