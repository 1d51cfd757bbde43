package cluster

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/clock"
	"github.com/keytoll/keytoll/cluster/internal/rates"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// phase is how far a request has come with its quotas.
//
//	asking ──▶ charging ──▶ charged
//	   ▲          │
//	   └─ recalling ◀┘
type phase uint8

const (
	asking    phase = iota // nothing is in the log for it; an allowance may do
	charging               // its ticket is in a coming Settle
	recalling              // the ledger refused, perhaps only because other nodes hold the rest
	charged                // the ledger has taken its cost
)

// Claim is what one request has been granted so far. The zero value is a new request.
type Claim struct {
	gate     string
	details  *Details
	node     *Node
	meter    *limiter.Meter
	deadline time.Duration // of all its waits together

	rates   rates.Payment
	phase   phase
	ticket  *limiter.Ticket // while charging or charged
	charges int             // how many it has queued
	// rateRefusal is the rules as a rate limit marked them, while the log is asked whether the request is a repeat.
	rateRefusal *[]limiter.Rule
}

func (c *Claim) hasID() bool { return c.details != nil && c.details.Terms.Request != limiter.ID{} }

func (c *Claim) isBooked() bool { return c.details != nil && c.details.Terms.AreBooked() }

// isFresh reports whether the state has all that was acknowledged before the request began.
func (c *Claim) isFresh() bool { return c.charges > 0 && !c.hasTicket() }

// mayRefuse reports whether a quota may refuse from memory. Another node may have
// just closed a hold, or have seen the same id, and only the log can tell.
func (v *View) mayRefuse(c *Claim, reason limiter.Reason) bool {
	return !c.hasTicket() && (v.Stale || c.isFresh() || reason != limiter.OnHold && !c.hasID())
}

func (c *Claim) hasTicket() bool { return c.phase == charging || c.phase == charged }

func (c *Claim) dropTicket() {
	if c.hasTicket() {
		c.meter.Abandon(c.ticket)
	}
	c.phase, c.ticket = asking, nil
}

// Release hands back what a request was granted, if it was not admitted.
func (c *Claim) Release() {
	c.dropTicket()
	if c.rates.Paid {
		c.node.rates.Refund(&c.rates)
	}
	c.rates = rates.Payment{}
}

// order is what the claim asks of the log.
func (c *Claim) order(k *fsm.Key, cost int64) limiter.Order {
	o := limiter.Order{Key: k.Subject(), Cost: cost}
	if c.details != nil {
		o.Terms = c.details.Terms
	}
	if c.rateRefusal != nil {
		o.Verb = limiter.Remember
	} else if o.HoldMs != 0 {
		_, _ = rand.Read(o.Hold[:]) // it never fails
	}
	return o
}

// wait moves a claim on by one phase, or lets a little time pass.
func (v *View) wait(ctx context.Context, c *Claim, k *fsm.Key, cost int64) error {
	if v.Now.Mono >= c.deadline {
		return errSlow
	}
	switch c.phase {
	case recalling: // give the holders time to answer
		c.phase = asking
		clock.Sleep(ctx, min(time.Duration(c.charges)*4*time.Millisecond, 100*time.Millisecond))
		return ctx.Err()
	case asking:
		if c.charges++; c.charges == 1 {
			v.node.waits.Add(1)
		}
		if c.ticket = c.meter.Order(c.order(k, cost)); c.ticket == nil {
			return errBusy
		}
		c.phase = charging
	}

	look := time.NewTimer(min(c.deadline-v.Now.Mono, lookEvery))
	defer look.Stop()
	select {
	case <-c.ticket.Done():
		isRefused := !c.ticket.Verdict().Admitted && c.ticket.Booking().Ruling == limiter.Refused
		if c.phase = charged; isRefused && c.rateRefusal == nil {
			c.phase, c.ticket = recalling, nil
		}
	case <-look.C:
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}
