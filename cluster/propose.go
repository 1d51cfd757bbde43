package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/wire"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

const (
	attemptTimeout = 3 * time.Second
	attemptPause   = 20 * time.Millisecond
)

var callPropose = wire.Method[proposal, commitment]("propose")

type proposal struct {
	Command []byte `cbor:"1,keyasint"`
	// WantReceipt is for a Settle whose sender will not see it applied.
	WantReceipt bool `cbor:"2,keyasint,omitempty"`
}

// commitment says where a command is in the log. With no index, the node that
// was asked is not the leader, and did nothing.
type commitment struct {
	Index   uint64           `cbor:"1,keyasint,omitempty"`
	Fault   *fsm.Fault       `cbor:"2,keyasint,omitempty"`
	Receipt *limiter.Receipt `cbor:"3,keyasint,omitempty"`
}

// propose gets a command committed, through whichever node leads. It tries
// again, with the same bytes, until ctx ends; the state applies them once.
func (n *Node) propose(ctx context.Context, p *proposal) (commitment, error) {
	var failure error = errNoLeader
	for ctx.Err() == nil {
		newLeader := n.newLeader.next()
		if leader := n.leader(); leader != "" {
			c, err := n.attempt(ctx, leader, p, newLeader)
			if err == nil && c.Index != 0 {
				return c, nil
			}
			if err != nil && !errors.Is(err, wire.ErrNotSent) {
				failure = ErrOutcomeUnknown
			}
		}
		select {
		case <-newLeader:
		case <-time.After(attemptPause):
		case <-ctx.Done():
		}
	}
	return commitment{}, failure
}

// attempt gives up when the leader changes: a paused one would never answer.
func (n *Node) attempt(ctx context.Context, leader string, p *proposal, newLeader <-chan struct{}) (commitment, error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	if leader == n.id {
		return n.commit(ctx, p)
	}
	go func() {
		select {
		case <-newLeader:
			cancel()
		case <-ctx.Done():
		}
	}()
	return callPropose.Call(ctx, n.calls, leader, p)
}

// commit runs on the leader.
func (n *Node) commit(ctx context.Context, p *proposal) (commitment, error) {
	if !n.isLeader() {
		return commitment{}, nil
	}
	future := n.raft.Load().Apply(p.Command, attemptTimeout)
	switch err := finish(ctx, future); {
	case errors.Is(err, raft.ErrNotLeader), errors.Is(err, raft.ErrLeadershipTransferInProgress), errors.Is(err, raft.ErrEnqueueTimeout):
		return commitment{}, nil
	case err != nil:
		return commitment{}, err
	}
	result, ok := future.Response().(*fsm.Result)
	if !ok {
		return commitment{}, errHalted
	}
	c := commitment{Index: future.Index(), Fault: result.Fault}
	if p.WantReceipt {
		c.Receipt = result.Receipt
	}
	return c, nil
}
