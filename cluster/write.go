package cluster

import (
	"context"
	"time"

	"github.com/keytoll/keytoll/fsm"
)

const (
	commitTimeout = 8 * time.Second
	maxWrites     = 4096 // in flight on one node
)

// Write applies a command, and returns once no node can decide from the state
// before it. A command that the state refuses waits just the same, and comes
// back as an *fsm.Fault, as does one that needs a later format than the cluster
// has. Any other error is Unavailable or ErrOutcomeUnknown.
func (n *Node) Write(ctx context.Context, c *fsm.Command) (*fsm.Result, error) {
	return n.write(ctx, c, commitTimeout)
}

// RequireFormat fails as a write of that format would, for a read that has nothing to show before it.
func (n *Node) RequireFormat(format int) error {
	if fault := n.peers.RequireFormat(format); fault != nil {
		return fault
	}
	return nil
}

func (n *Node) write(ctx context.Context, c *fsm.Command, timeout time.Duration) (*fsm.Result, error) {
	defer n.writes.Add(-1)
	if n.writes.Add(1) > maxWrites {
		return nil, errBusy
	}
	if fault := n.peers.RequireFormat(c.Format()); fault != nil {
		return nil, fault
	}
	result, err := n.writer.Write(ctx, c, timeout)
	if err != nil {
		return nil, n.explain(err)
	}
	if result.Fault != nil {
		return nil, result.Fault
	}
	return result, nil
}

// Leads reports whether this node is the leader.
func (n *Node) Leads() bool { return n.raft.IsLeader() }

// Commit is Write for a command that changes no decision, and so waits for no other node.
func (n *Node) Commit(ctx context.Context, c *fsm.Command) error {
	if err := n.RequireFormat(c.Format()); err != nil {
		return err
	}
	_, result, err := n.writer.Commit(ctx, c, commitTimeout)
	if err == nil && result.Fault != nil {
		return result.Fault
	}
	return n.explain(err)
}
