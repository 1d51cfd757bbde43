package consensus

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/replica"
	"github.com/keytoll/keytoll/cluster/internal/wire"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

const (
	attemptTimeout = 3 * time.Second
	attemptPause   = 20 * time.Millisecond
	// mostEntryBytes is twice the largest import, and fits a frame.
	mostEntryBytes = 8 << 20
)

// Why a proposal failed.
var (
	// ErrNoLeader means that the command is in nobody's log.
	ErrNoLeader = errors.New("the cluster has no leader that this node can reach; a majority of the voters must be up and connected")
	// ErrOutcomeUnknown means that it may be.
	ErrOutcomeUnknown = errors.New("the outcome of this write is unknown: the cluster did not confirm it in time, and it may still take effect")
	// errTooLarge means that it was not sent, and never will be.
	errTooLarge = fmt.Errorf("a log entry may have at most %d bytes", mostEntryBytes)

	errLeaderSlow = fmt.Errorf("the leader did not commit it within %s, so its disk, its CPU or its links are too slow", attemptTimeout)
)

var callPropose = wire.Method[Proposal, Commitment]("propose")

// Proposal is an encoded command.
type Proposal struct {
	Command []byte `cbor:"1,keyasint"`
	// WantReceipt is for a Settle whose sender will not see it applied.
	WantReceipt bool `cbor:"2,keyasint,omitempty"`
	// Failed, if set, is told why an attempt failed, before the next.
	Failed func(error) `cbor:"-"`
}

// Commitment says where a command is in the log. With no index, the node that
// was asked is not the leader, and did nothing.
type Commitment struct {
	Index   uint64           `cbor:"1,keyasint,omitempty"`
	Fault   *fsm.Fault       `cbor:"2,keyasint,omitempty"`
	Receipt *limiter.Receipt `cbor:"3,keyasint,omitempty"`
}

func identify(c *fsm.Command) ([]byte, error) {
	_, _ = rand.Read(c.ID[:])
	return fsm.Encode(c)
}

// Apply gives a command its id, commits it, and waits until this node has
// applied it. It returns the command's index.
func (r *Raft) Apply(ctx context.Context, c *fsm.Command) (uint64, *fsm.Result, error) {
	data, err := identify(c)
	if err != nil {
		return 0, nil, fmt.Errorf("nothing was sent: %w", err)
	}
	local := r.config.Replica
	local.Expect(c.ID)
	committed, err := r.Propose(ctx, &Proposal{Command: data})
	if err == nil && local.Await(ctx, committed.Index) != nil {
		err = ErrOutcomeUnknown
	}
	result := local.Collect(c.ID)
	if err == nil && result == nil {
		err = ErrOutcomeUnknown
	}
	return committed.Index, result, err
}

// Propose gets a command committed, through whichever node leads. It tries
// again, with the same bytes, until ctx ends; the state applies them once.
func (r *Raft) Propose(ctx context.Context, p *Proposal) (Commitment, error) {
	if len(p.Command) > mostEntryBytes {
		return Commitment{}, fmt.Errorf("%w, and this one has %d", errTooLarge, len(p.Command))
	}
	failure := ErrNoLeader
	for try := 0; ctx.Err() == nil; try++ {
		newLeader := r.newLeader.Next()
		if leader := r.likelyLeader(try); leader != "" {
			c, err := r.attempt(ctx, leader, p, newLeader)
			if err == nil && c.Index != 0 {
				return c, nil
			}
			if err != nil && !errors.Is(err, wire.ErrNotSent) {
				failure = ErrOutcomeUnknown
			}
			p.tell(err)
		}
		select {
		case <-newLeader:
		case <-time.After(attemptPause):
		case <-ctx.Done():
		}
	}
	return Commitment{}, failure
}

func (p *Proposal) tell(err error) {
	switch {
	case p.Failed == nil, err == nil, errors.Is(err, context.Canceled): // the leader has changed
	case errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, wire.ErrNotSent):
		p.Failed(errLeaderSlow)
	default:
		p.Failed(err)
	}
}

// likelyLeader asks the other voters in turn if this node abstains. Its Raft
// may be stuck on the disk, and then never learns who has taken over.
func (r *Raft) likelyLeader(try int) string {
	leader := r.Leader()
	if !r.transport.Abstains() || try == 0 && leader != "" {
		return leader
	}
	if others := r.otherVoters(); len(others) > 0 {
		return others[try%len(others)].ID
	}
	return ""
}

// attempt gives up when the leader changes: a paused one would never answer.
func (r *Raft) attempt(ctx context.Context, leader string, p *Proposal, newLeader <-chan struct{}) (Commitment, error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	if leader == r.config.ID {
		return r.commit(ctx, p)
	}
	go func() {
		select {
		case <-newLeader:
			cancel()
		case <-ctx.Done():
		}
	}()
	return callPropose.Call(ctx, r.config.Calls, leader, p)
}

// commit runs on the leader.
func (r *Raft) commit(ctx context.Context, p *Proposal) (Commitment, error) {
	r.committing.Add(1)
	defer r.committing.Add(-1)
	if !r.IsLeader() || r.handingOver.Load() > 0 {
		return Commitment{}, nil
	}
	r.firstCommand.send(r)
	future := r.raft.Load().Apply(p.Command, attemptTimeout)
	switch err := finish(ctx, future); {
	case errors.Is(err, raft.ErrNotLeader), errors.Is(err, raft.ErrEnqueueTimeout):
		return Commitment{}, nil
	case err != nil:
		return Commitment{}, err
	}
	result, ok := future.Response().(*fsm.Result)
	if !ok {
		return Commitment{}, replica.ErrHalted
	}
	c := Commitment{Index: future.Index(), Fault: result.Fault}
	if p.WantReceipt {
		c.Receipt = result.Receipt
	}
	return c, nil
}
