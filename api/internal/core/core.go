// Package core is everything that the API does, without a transport: it
// decides, manages and authorizes. Each protocol is a thin package over it.
//
// A refused key is a [Decision], not an error. Errors are an *fsm.Fault (the
// request is at fault), a [Throttled], a cluster.Unavailable (nothing was done)
// or cluster.ErrOutcomeUnknown. None of them may ever be read as "allow".
package core

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/fsm"
)

const minRootToken = 32

// Core is safe for any goroutine.
type Core struct {
	// WebhookHealth may be set before the first call.
	WebhookHealth func() *client.Webhook

	node  *cluster.Node
	root  fsm.Hash
	ahead ahead
}

// CheckRootToken refuses a missing or weak root credential.
func CheckRootToken(token string) error {
	switch {
	case token == "":
		return errors.New("KEYTOLL_ADMIN_TOKEN is not set; make one with `openssl rand -hex 32`, or try `keytoll dev`")
	case len(token) < minRootToken:
		return fmt.Errorf("KEYTOLL_ADMIN_TOKEN is too short: use %d characters or more, such as `openssl rand -hex 32` makes", minRootToken)
	}
	return nil
}

// New returns the core of a node.
func New(node *cluster.Node, rootToken string) *Core {
	return &Core{node: node, root: fsm.HashSecret(rootToken), WebhookHealth: func() *client.Webhook { return nil }}
}

// Throttled means that the caller has used up a limit of its own.
type Throttled struct {
	Code       string
	RetryAfter int64 // seconds; 0 if waiting will not help
	Detail     string
}

func (t *Throttled) Error() string {
	return cmp.Or(t.Detail, "too many requests; this caller's limit is used up")
}

// Invalidf makes the error for bad input. Start with the field, and end with the mend.
func Invalidf(format string, args ...any) error {
	return fsm.Faultf(fsm.FaultInvalid, format, args...)
}

func notFoundf(format string, args ...any) error {
	return fsm.Faultf(fsm.FaultNotFound, format, args...)
}
