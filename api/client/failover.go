package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	// The pauses between rounds over the nodes add up to more than an election.
	firstPause = 100 * time.Millisecond
	maxPause   = 2 * time.Second

	minRetryWindow = 30 * time.Second
	// Where no node even takes a connection, waiting longer rarely helps.
	maxUnreachableRounds = 3
)

// UnknownOutcomeError reports a write that may or may not have taken effect.
// Test for it before testing for a Problem, which it may wrap.
type UnknownOutcomeError struct {
	// IdempotencyKey is set by CreateKey and RotateKey. Pass it and Attempts to
	// WithIdempotencyKey to finish the same call within 24 hours.
	IdempotencyKey string
	Attempts       int
	// Err is why the last attempt failed.
	Err error
}

func (e *UnknownOutcomeError) Error() string {
	return "the change may or may not have been made: " + e.Err.Error()
}

func (e *UnknownOutcomeError) Unwrap() error { return e.Err }

// failure is how one attempt went wrong.
type failure struct {
	err       error
	transient bool // another attempt may do better
	unsure    bool // the node may have acted on the request
	unsent    bool // no connection was made
}

// do runs a call to its end, over as many nodes as it takes.
func (c *Client) do(ctx context.Context, r *call) error {
	if err := r.prepare(ctx); err != nil {
		return err
	}
	timeout := c.timeoutFor(r)
	giveUp := time.Now().Add(max(minRetryWindow, 3*timeout))
	nodes, first := len(c.nodes), int(c.preferred.Load())
	attempts := c.maxAttempts
	if r.oneRound {
		attempts = min(attempts, nodes)
	}

	var last error
	unsure, unsent, pause := false, 0, firstPause
	for n := 1; ; n++ {
		at := (first + n - 1) % nodes
		r.attempt++
		f := c.attempt(ctx, c.nodes[at], r, timeout)
		if f == nil || unsure && hasCode(f.err, r.doneCode) {
			c.prefer(at)
			return nil
		}
		// A node's own reason says more than the next node's closed port.
		if last == nil || !f.unsent || ctx.Err() != nil {
			last = f.err
		}
		unsure = unsure || f.unsure
		if f.transient && !errors.Is(ctx.Err(), context.Canceled) {
			// Spare other calls this node, even if ours has run out of time on it.
			c.preferred.CompareAndSwap(int64(at), int64((at+1)%nodes))
		}
		if !f.transient || ctx.Err() != nil {
			break
		}
		if f.unsent {
			unsent++
		}
		unreachable := unsent == n && n >= maxUnreachableRounds*nodes
		if n == attempts || unreachable || unsure && r.effect == writesOnce || time.Now().After(giveUp) {
			break
		}
		if n%nodes == 0 {
			if err := sleep(ctx, pause+rand.N(pause/4)); err != nil {
				last = fmt.Errorf("%w, after: %w", err, last)
				break
			}
			pause = min(3*pause, maxPause)
		}
	}
	if unsure && r.effect != reads {
		return &UnknownOutcomeError{IdempotencyKey: r.idempotencyKey, Attempts: r.attempt, Err: last}
	}
	return last
}

// prefer writes only on a change, so that busy callers share the cache line.
func (c *Client) prefer(at int) {
	if c.preferred.Load() != int64(at) {
		c.preferred.Store(int64(at))
	}
}

func (c *Client) timeoutFor(r *call) time.Duration {
	switch {
	case r.upload != nil:
		return max(c.attemptTimeout, restoreTimeout)
	case c.attemptTimeout > 0:
		return c.attemptTimeout
	case r.quick:
		return decisionTimeout
	}
	return manageTimeout
}

func hasCode(err error, code string) bool {
	p, ok := errors.AsType[*Problem](err)
	return ok && code != "" && p.Code == code
}

func sleep(ctx context.Context, d time.Duration) error {
	t := time.NewTimer(d)
	defer t.Stop()
	select {
	case <-t.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
