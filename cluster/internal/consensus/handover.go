package consensus

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/clock"
)

var errNoHandOver = errors.New("the voter did not take over in time")

// HandOver passes leadership to a voter, once that has the whole log. Raft's own
// transfer is not used: if the lead is lost halfway, it can leave the node
// refusing every command in all its later terms.
func (r *Raft) HandOver(ctx context.Context, to Member) error {
	ctx, cancel := context.WithTimeout(ctx, 2*electionTimeout(r.config.Lease))
	defer cancel()
	r.handingOver.Add(1)
	defer r.handingOver.Add(-1)

	heir := raft.ServerID(to.ID)
	for anointed := false; r.IsLeader(); {
		if !anointed && r.committing.Load() == 0 && r.transport.Stored(heir) >= r.raft.Load().LastIndex() {
			anointed = true
			go r.transport.Anoint(heir) // ends with its connection
		}
		if !clock.Sleep(ctx, time.Millisecond) {
			return errNoHandOver
		}
	}
	return nil
}

// Abstain keeps this node from leading, until Volunteer. If it leads now, the
// heir with the longest log takes over, even while this node's disk hangs.
func (r *Raft) Abstain(heirs Members) {
	led := r.IsLeader()
	if r.transport.Abstain(true) || !led {
		return
	}
	r.newLeader.Fire()
	if len(heirs) > 0 {
		stored := func(m Member) uint64 { return r.transport.Stored(raft.ServerID(m.ID)) }
		heir := slices.MaxFunc(heirs, func(a, b Member) int { return cmp.Compare(stored(a), stored(b)) })
		r.transport.Anoint(raft.ServerID(heir.ID))
	}
}

// Volunteer undoes Abstain.
func (r *Raft) Volunteer() { r.transport.Abstain(false) }
