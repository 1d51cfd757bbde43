package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// spendDeadline is the longest that one request waits. It outlasts an election
// followed by a recall from the dead leader.
const spendDeadline = 5 * time.Second

// Outcome is what came of spending. The zero value admits nobody.
type Outcome int

// The outcomes. With a refusal, the rules that refused are marked.
const (
	// Waited means that time has passed. Take a new View, check the key again,
	// and call Spend or Refuse with the same Claim.
	Waited Outcome = iota
	Admitted
	QuotaExceeded
	RateLimited
)

// Claim is what one request has been granted so far. The zero value is a new request.
type Claim struct {
	deadline time.Duration // of all its waits together
	cold     bool          // it has been counted as waiting for a quota
	recalls  int

	rates   *rateClaim
	meter   *limiter.Meter
	ticket  *limiter.Ticket
	verdict *limiter.Verdict
}

// Release hands back what a request was granted, if it was not admitted.
func (c *Claim) Release() {
	if c.ticket != nil {
		c.meter.Abandon(c.ticket)
	}
	if c.rates != nil {
		c.rates.refund()
	}
	c.ticket, c.verdict, c.rates = nil, nil, nil
}

// Spend takes cost from all of a key's rules or from none, and counts the
// request. A warm key takes no lock but its own, and never waits. After an
// error, release the claim.
func (v *View) Spend(ctx context.Context, c *Claim, k *fsm.Key, rules []limiter.Rule, cost int64) (Outcome, error) {
	if c.meter != nil && c.meter != v.boot.meter {
		c.Release() // a restore came between
	}
	if c.deadline == 0 {
		c.deadline = v.Now.Mono + spendDeadline
	}
	route, hasRates := v.route(k), limiter.HasRates(rules)
	if c.ticket == nil && limiter.MarkSpent(rules, cost) {
		return v.overQuota(ctx, c, k, rules), nil
	}

	tookRates := false
	switch {
	case c.rates != nil:
		c.rates.overlay(rules)
	case hasRates:
		switch v.node.rates.meter.Take(route, rules, cost, v.Now) {
		case limiter.RateAdmitted:
			tookRates = true
		case limiter.RateRefused:
			v.Refuse(c, k, rules)
			return RateLimited, nil
		default:
			if outcome, settled, err := v.askRates(ctx, c, k, rules, cost); settled {
				return outcome, err
			}
		}
	}

	switch {
	case c.verdict != nil:
		c.verdict.Overlay(rules)
		v.boot.meter.Admitted(k.Subject(), cost, v.Now)
		return Admitted, nil
	case c.ticket == nil && v.boot.meter.Take(k.Subject(), rules, cost, v.Now):
		return Admitted, nil
	}
	if tookRates {
		c.rates = &rateClaim{node: v.node, route: route, rules: slices.Clone(rules), cost: cost}
	}
	return v.spendCold(ctx, c, k, rules, cost)
}

// askRates goes to the home of the key's rate limits. It reports false if they
// were paid without a wait, so that the request can go on.
func (v *View) askRates(ctx context.Context, c *Claim, k *fsm.Key, rules []limiter.Rule, cost int64) (Outcome, bool, error) {
	paid, waited, err := v.node.chargeRates(ctx, v, v.route(k), rules, cost, c.deadline)
	switch c.rates = paid; {
	case err != nil:
		return Waited, true, err
	case paid == nil:
		v.Refuse(c, k, rules)
		return RateLimited, true, nil
	}
	return Waited, waited, nil
}

// spendCold is for a request that the node's allowances do not cover.
func (v *View) spendCold(ctx context.Context, c *Claim, k *fsm.Key, rules []limiter.Rule, cost int64) (Outcome, error) {
	n, meter := v.node, v.boot.meter
	if v.Stale {
		if c.ticket != nil {
			meter.Abandon(c.ticket)
			c.ticket = nil
		}
		if meter.Overdraw(k.Subject(), rules, cost, len(n.members()), v.Now) {
			return Admitted, nil
		}
		return v.overQuota(ctx, c, k, rules), nil
	}

	if !c.cold {
		c.cold = true
		n.counters.waits.Add(1)
	}
	if c.ticket == nil {
		limiter.Withhold(rules, func(boot uint64) bool { return boot != v.boot.id && n.leases.isSilent(boot, v.Now) })
		if limiter.MarkSpent(rules, cost) {
			return v.overQuota(ctx, c, k, rules), nil
		}
	}
	if v.Now.Mono >= c.deadline {
		return Waited, errSlow
	}
	if c.ticket == nil && c.recalls%2 == 1 {
		// The last charge set off a recall. Give the holders time to answer.
		c.recalls++
		sleep(ctx, min(time.Duration(c.recalls)*2*time.Millisecond, 100*time.Millisecond))
		return Waited, ctx.Err()
	}
	if c.ticket == nil {
		if c.meter, c.ticket = meter, meter.Charge(k.Subject(), cost); c.ticket == nil {
			return Waited, errBusy
		}
	}
	return Waited, v.awaitVerdict(ctx, c)
}

// awaitVerdict also returns now and then without one, so that a request
// notices when the lease ends under it.
func (v *View) awaitVerdict(ctx context.Context, c *Claim) error {
	timer := time.NewTimer(min(c.deadline-v.Now.Mono, 250*time.Millisecond))
	defer timer.Stop()
	select {
	case <-c.ticket.Done():
		if verdict := c.ticket.Verdict(); verdict.Admitted {
			c.verdict = verdict
		} else {
			c.ticket = nil
			c.recalls++
		}
	case <-timer.C:
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}

func (v *View) overQuota(ctx context.Context, c *Claim, k *fsm.Key, rules []limiter.Rule) Outcome {
	v.Refuse(c, k, rules)
	v.PeekRates(ctx, k, rules)
	return QuotaExceeded
}

// Refuse counts a request as refused, and hands back what it was granted.
func (v *View) Refuse(c *Claim, k *fsm.Key, rules []limiter.Rule) {
	c.Release()
	v.boot.meter.Refused(k.Subject(), rules, v.Now)
}

// Touch moves a key's last use, and spends nothing.
func (v *View) Touch(k *fsm.Key) { v.boot.meter.Admitted(k.Subject(), 0, v.Now) }

// route includes the era, since a restore gives serial numbers to other keys.
func (v *View) route(k *fsm.Key) uint64 { return k.Route() + v.State.Era() }
