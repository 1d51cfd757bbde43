// Package lease keeps the first promise: once a write is acknowledged, no node
// decides from the state before it. There are three rules.
//
//  1. A boot takes a lease only when its own state shows the Settle that asked
//     for it ([Holder.Take]). It then has all that was committed before that Settle.
//  2. It answers only until Length after it first sent that Settle, and reads
//     the state after it has read the clock ([Holder.View]).
//  3. A write is acknowledged only when each boot with a lease has applied it,
//     or has run out of that lease ([Writer.Confirm]). The writer counts from when
//     it applied the Settle, which is after it was sent, and adds a margin for
//     unequal clocks ([Watch]).
//
// Take a write, and a decision that begins after its acknowledgement. The
// decision's lease came from some Settle. If that Settle follows the write in
// the log, the node has the write, by rule 1. If it comes before the write, the
// writer knew of the lease, and by rule 3 it waited. The lease had not run out,
// by rule 2, so the wait ended because the node had applied the write.
//
// Nothing here rests on who leads, on gossip, or on clocks that agree. It needs
// only that no clock runs over 2% slower than another, and that one of a
// node's two clocks goes on while it is paused.
//
// The package has no goroutine of its own. The settle loop renews the lease,
// and Raft's goroutine feeds the Watch.
package lease

import (
	"context"

	"github.com/keytoll/keytoll/fsm"
)

// Replica is this node's copy of the state. It only ever moves forward.
type Replica interface {
	State() *fsm.State
	// Await returns once the state shows an index.
	Await(ctx context.Context, index uint64) error
}
