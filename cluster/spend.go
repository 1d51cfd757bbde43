package cluster

import (
	"context"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/clock"
	"github.com/keytoll/keytoll/cluster/internal/rates"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

const (
	// spendDeadline is the longest that one request waits. It outlasts an election
	// followed by a recall from the dead leader.
	spendDeadline = 5 * time.Second
	// lookEvery is how soon a waiting request notices that the lease has ended under it.
	lookEvery = 250 * time.Millisecond
)

// Outcome is what came of spending. The zero value admits nobody.
type Outcome int

// The outcomes. With a refusal, the rules that refused are marked, each with its reason.
const (
	// Waited means that time has passed. Take a new View, check the key again,
	// and call Spend or Refuse with the same Claim.
	Waited Outcome = iota
	Admitted
	QuotaExceeded
	RateLimited
	// Unbilled means that Decide's judge asked for nothing to be spent.
	Unbilled
)

// Bill is what a request must pay to pass. With no key, nothing is spent.
type Bill struct {
	Key   *fsm.Key
	Rules []limiter.Rule
	Cost  int64
	Gate  string // kept with a refusal
}

// Decide runs one request to its end, and never returns Waited without an error.
// judge makes every check but the limits. It is asked again after each wait,
// since the lease may have ended or the key changed. Unless the outcome is
// Admitted, all that the request was granted on the way is handed back.
func (n *Node) Decide(ctx context.Context, judge func(View) (Bill, error)) (outcome Outcome, err error) {
	var claim Claim
	for outcome == Waited && err == nil {
		var v View
		var b Bill
		if v, err = n.View(); err == nil {
			b, err = judge(v)
		}
		switch {
		case err != nil:
		case b.Key == nil:
			outcome = Unbilled
		default:
			claim.gate = b.Gate
			outcome, err = v.Spend(ctx, &claim, b.Key, b.Rules, b.Cost)
		}
	}
	if outcome != Admitted {
		claim.Release()
	}
	return outcome, err
}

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
	node     *Node
	meter    *limiter.Meter
	deadline time.Duration // of all its waits together

	rates   rates.Payment
	phase   phase
	ticket  *limiter.Ticket // while charging or charged
	charges int             // how many it has queued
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

// Spend is one turn of Decide. It takes cost from all of a key's rules or from
// none, and counts the request. A warm key takes no lock but its own, and never
// waits. After an error, release the claim.
func (v *View) Spend(ctx context.Context, c *Claim, k *fsm.Key, rules []limiter.Rule, cost int64) (Outcome, error) {
	meter := v.lease.Meter
	if c.node == nil {
		c.node, c.deadline = v.node, v.Now.Mono+spendDeadline
	} else if c.meter != meter {
		c.Release() // a restore came between
	}
	c.meter = meter

	// A quota that the ledger shows as spent refuses from memory.
	if !c.hasTicket() && limiter.MarkSpent(rules, cost) {
		return v.overQuota(ctx, c, k, rules), nil
	}

	// Rate limits come next, since they are the cheaper to hand back.
	if c.rates.Paid {
		c.rates.Overlay(rules)
	} else if limiter.HasRates(rules) {
		var err error
		c.rates, err = v.node.rates.Pay(ctx, rates.Bill{Route: v.route(k.Route()), Rules: rules, Cost: cost, Deadline: c.deadline}, v.Now)
		switch {
		case err != nil:
			return Waited, v.node.explain(err)
		case !c.rates.Paid:
			v.Refuse(c, k, rules)
			return RateLimited, nil
		case c.rates.Waited:
			c.rates.Keep(rules)
			return Waited, nil
		}
	}

	// Then the quotas: by a charge that has come back, or from allowances.
	if c.phase == charged {
		c.ticket.Verdict().Overlay(rules)
		v.tab(k).Admitted(cost, v.Now)
		return Admitted, nil
	}
	if c.phase != charging && v.tab(k).Take(rules, cost, v.Now) {
		return Admitted, nil
	}

	// Neither covers it. Without a lease there is no ledger to ask.
	c.rates.Keep(rules)
	if v.Stale {
		if c.dropTicket(); v.tab(k).Overdraw(rules, cost, len(v.node.raft.Members()), v.Now) {
			return Admitted, nil
		}
		return v.overQuota(ctx, c, k, rules), nil
	}
	// What a silent node holds is not worth waiting for.
	isSilent := func(boot uint64) bool { return boot != v.lease.Boot && v.node.watch.IsSilent(boot, v.Now) }
	if c.phase != charging && limiter.MarkWithheld(rules, cost, isSilent) {
		return v.overQuota(ctx, c, k, rules), nil
	}
	return Waited, v.wait(ctx, c, k, cost)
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
		if c.ticket = c.meter.Charge(k.Subject(), cost); c.ticket == nil {
			return errBusy
		}
		c.phase = charging
	}

	look := time.NewTimer(min(c.deadline-v.Now.Mono, lookEvery))
	defer look.Stop()
	select {
	case <-c.ticket.Done():
		if c.phase = charged; !c.ticket.Verdict().Admitted {
			c.phase, c.ticket = recalling, nil
		}
	case <-look.C:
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

// Refuse counts a request as refused by the rules that are marked, and hands
// back what it was granted.
func (v *View) Refuse(c *Claim, k *fsm.Key, rules []limiter.Rule) {
	c.Release()
	why := limiter.Refusal{Gate: c.gate}
	if r := limiter.Binding(rules); r != nil {
		if why.Limit, why.Code = r.Name, "rate_limited"; r.Window.IsQuota() {
			why.Code = "quota_exceeded"
		}
	}
	v.tab(k).Refused(why, rules, v.Now)
}
