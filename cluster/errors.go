package cluster

import "errors"

// Unavailable means that the node cannot be sure of an answer. Nothing was
// changed or spent.
type Unavailable string

func (u Unavailable) Error() string { return string(u) }

// ErrOutcomeUnknown means that a write was sent, and may or may not take effect.
var ErrOutcomeUnknown = errors.New("the outcome of this write is unknown: the cluster did not confirm it in time, and it may still take effect")

const (
	errStopping  Unavailable = "this node is stopping"
	errStarting  Unavailable = "this node is starting, and has not caught up with the cluster yet"
	errRemoved   Unavailable = "this node was removed from the cluster; to bring it back, empty its data folder and start it again"
	errRestored  Unavailable = "this node is taking up a restored backup"
	errNoLeader  Unavailable = "the cluster has no leader that this node can reach; a majority of the voters must be up and connected"
	errLapsed    Unavailable = "this node's lease has run out, because it has not heard from a majority of the voters in time"
	errBusy      Unavailable = "too many requests are waiting on this node"
	errSlow      Unavailable = "the cluster did not confirm this request's quota in time"
	errRatesFull Unavailable = "the cluster is tracking as many rate limits of this kind as it can"
)
