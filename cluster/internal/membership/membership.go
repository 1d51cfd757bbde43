// Package membership is who is in the cluster, and how they are. It has four
// parts, each with one goroutine:
//
//   - the [Finder] finds the node's cluster, or founds one;
//   - [Peers] pings the members, and compares their clocks with this node's;
//   - the [Steward] changes the members and raises the format, while this node leads;
//   - [Succession] has this node stand aside, or pass the lead on, when the others would do better.
package membership

import (
	"context"
	"log/slog"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/clock"
	"github.com/keytoll/keytoll/cluster/internal/consensus"
	"github.com/keytoll/keytoll/cluster/internal/lifecycle"
	"github.com/keytoll/keytoll/fsm"
)

// The size of a cluster.
const (
	MaxMembers = 64
	maxVoters  = 5
)

// Self is what all the parts know of this node.
type Self struct {
	ID, Address, Version string
	MaxFormat            int

	Raft    Raft
	Replica Replica
	Lease   Lease
	Clock   clock.Clock
	Log     *slog.Logger
}

// Raft is the log's list of members.
type Raft interface {
	Members() consensus.Members
	Leader() string
	IsLeader() bool
	Pace() consensus.Pace

	Found(ctx context.Context, founders consensus.Members, first *fsm.Command) error
	Add(ctx context.Context, m consensus.Member) error
	Promote(ctx context.Context, m consensus.Member) error
	Demote(ctx context.Context, m consensus.Member) error
	Remove(ctx context.Context, m consensus.Member) error
	HandOver(ctx context.Context, to consensus.Member) error
	Abstain(heirs consensus.Members)
	Volunteer()
}

// Replica is this node's copy of the state.
type Replica interface {
	State() *fsm.State
	Applied() uint64
}

// Lease is this node's right to answer.
type Lease interface {
	Length() time.Duration
	Left() time.Duration
	Standing() lifecycle.Standing
	Halt(why lifecycle.Standing) (changed bool)
	Return()
}
