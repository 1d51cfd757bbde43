package fsm

import "github.com/keytoll/keytoll/limiter"

// What an earlier release exported, and nothing here uses.

// HeldBy is a boot's allowance.
//
// Deprecated: Use [State.Allowance]. It has nothing to do with holds.
func (s *State) HeldBy(ref limiter.Ref, boot uint64) int64 { return s.Allowance(ref, boot) }

// OwnerMayHaveSpent is MayHaveSpent for the limits of the key's owner, which it must have.
//
// Deprecated: Use [KeyOwner.MayHaveSpent] for each of [Key.Owners].
func (p *Policy) OwnerMayHaveSpent(k *Key, share float64) bool {
	return KeyOwner{k.owner}.MayHaveSpent(p, share)
}

// The shape of Usage.More, so that a program which names one of its fields still compiles.
type (
	more struct {
		Epoch, Generation uint64
		Extended          []extension
		Days              []dayDetail
		LastRefusal       *limiter.Refusal
		Book              book
		Reserved          []reserve
		Marks             []mark
	}
	extension struct {
		Name           string
		Window         limiter.Window
		Period         int32
		StartMs, EndMs int64
	}
	dayDetail struct {
		Day      int32
		Extra    int64
		Refusals []limiter.CodeCount
		Units    limiter.Amounts
	}
	book struct {
		Open   []Statement
		Closed packedStatements
	}
	packedStatements []byte
	ledgerID         struct {
		Name   string
		Window limiter.Window
		Period int32
	}
	reserve struct {
		Ledger ledgerID
		Amount int64
	}
	mark struct {
		Ledger  ledgerID
		Size    int64
		Percent int32
	}
)
