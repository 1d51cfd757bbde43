package cluster

import (
	"errors"

	"github.com/keytoll/keytoll/cluster/internal/consensus"
	"github.com/keytoll/keytoll/cluster/internal/lease"
	"github.com/keytoll/keytoll/cluster/internal/lifecycle"
)

// Unavailable means that the node cannot be sure of an answer. Nothing was
// changed or spent.
type Unavailable string

func (u Unavailable) Error() string { return string(u) }

// ErrOutcomeUnknown means that a write was sent, and may or may not take effect.
var ErrOutcomeUnknown = consensus.ErrOutcomeUnknown

const (
	errBusy Unavailable = "too many requests are waiting on this node"
	errSlow Unavailable = "the cluster did not confirm this request's quota in time"
)

// explain turns a component's error into one of this package's two.
func (n *Node) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, lease.ErrNone):
		return n.whyNotServing()
	case errors.Is(err, ErrOutcomeUnknown), errors.Is(err, lease.ErrUnconfirmed):
		return ErrOutcomeUnknown
	}
	return Unavailable(err.Error())
}

func (n *Node) whyNotServing() Unavailable {
	s := n.finder.Standing()
	if s.State == lifecycle.Serving { // again, since the caller looked
		s = lifecycle.Lapsed.Standing()
	}
	return Unavailable(s.Reason)
}
