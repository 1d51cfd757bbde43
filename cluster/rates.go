package cluster

import (
	"context"
	"hash/fnv"
	"slices"
	"sync"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/cluster/internal/wire"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

const (
	// homePatience is how long a ledger's home has to answer. Giving up moves
	// the ledger, which lets another window's worth through.
	homePatience = time.Second
	rateRecalls  = 4
)

var (
	callRates      = wire.Method[rateQuestion, []limiter.RateVerdict]("rates")
	callRateRecall = wire.Method[[]limiter.RateWant, []limiter.RateReturn]("rate-recall")
)

type rateQuestion struct {
	From string          `cbor:"1,keyasint"`
	Ask  limiter.RateAsk `cbor:"2,keyasint"`
}

// rates is both halves of the rate limits: the ledgers at home here, and this
// node's allowances from those elsewhere.
type rates struct {
	book  limiter.RateBook
	meter limiter.RateMeter
}

// rateClaim is a request's paid rate limits.
type rateClaim struct {
	node    *Node
	route   uint64
	rules   []limiter.Rule
	cost    int64
	charged []limiter.RateReturn // nil if it came from allowances
}

func (c *rateClaim) overlay(rules []limiter.Rule) {
	for _, paid := range c.rules {
		for i := range rules {
			if r := &rules[i]; !r.Window.IsQuota() && r.Ref() == paid.Ref() {
				r.Remaining, r.ResetAtMs = paid.Remaining, paid.ResetAtMs
			}
		}
	}
}

func (c *rateClaim) refund() {
	switch {
	case c.cost == 0:
	case c.charged == nil:
		c.node.rates.meter.PutBack(c.route, c.rules, c.cost)
	default:
		c.node.handBack(c.node.stopping, c.charged)
	}
}

func hashText(parts ...string) uint64 {
	h := fnv.New64a()
	for _, part := range parts {
		_, _ = h.Write([]byte(part))
	}
	return limiter.Mix(h.Sum64())
}

// home ranks the lease holders for a route by rendezvous hashing, and returns
// the first that is not known to be down. This node is always a candidate.
func (n *Node) home(state *fsm.State, route uint64) string {
	rank := func(id string) uint64 { return limiter.Mix(route ^ hashText(datadir.NameOf(id))) }
	home, best := n.id, rank(n.id)
	for _, b := range state.Boots() {
		if r := rank(b.Node); r > best && b.Leased && !b.Ended && !n.peers.isDown(b.Node) {
			home, best = b.Node, r
		}
	}
	return home
}

// chargeRates takes cost from the rate limits among the rules, at their home.
// It returns no claim if they refuse, and reports whether it used the network.
func (n *Node) chargeRates(ctx context.Context, v *View, route uint64, rules []limiter.Rule, cost int64, deadline time.Duration) (_ *rateClaim, waited bool, _ error) {
	var recalled []limiter.RateReturn
	for recalls, asked := 0, v.Now; ; asked = n.clock.now() {
		if ctx.Err() != nil || asked.Mono > deadline {
			return nil, true, errSlow
		}
		home := n.home(v.State, route)
		charge, returns := n.rates.meter.Ask(route, rules, cost, home != n.id, asked)
		charge.Final = recalls >= rateRecalls
		waited = waited || home != n.id

		// The call runs on when the client leaves, so that a grant is not dropped.
		verdicts, err := n.askHome(n.stopping, home, &limiter.RateAsk{Returns: append(returns, recalled...), Charges: []limiter.RateCharge{charge}})
		if recalled = nil; err != nil {
			continue
		}
		switch verdict := &verdicts[0]; verdict.Outcome {
		case limiter.RateHeld:
			recalled, waited = n.recallRates(ctx, verdict.Holders, charge.Limits), true
			sleep(ctx, time.Duration(recalls)*2*time.Millisecond) // for a grant that is on its way
			recalls++
		case limiter.RateAdmitted, limiter.RateRefused:
			n.handBack(n.stopping, n.rates.meter.Apply(n.id, home, rules, &charge, verdict, asked))
			if verdict.Outcome == limiter.RateRefused {
				return nil, waited, nil
			}
			return &rateClaim{node: n, rules: slices.Clone(rules), cost: cost, charged: verdict.Refund(home, &charge)}, waited, nil
		default:
			return nil, waited, errRatesFull
		}
	}
}

// askHome marks a home that does not answer as down, until a ping gets through.
func (n *Node) askHome(ctx context.Context, home string, ask *limiter.RateAsk) ([]limiter.RateVerdict, error) {
	if home == n.id {
		return n.rates.book.Answer(n.id, ask, n.clock.now()), nil
	}
	n.counters.rateCalls.Add(1)
	ctx, cancel := context.WithTimeout(ctx, homePatience)
	defer cancel()
	verdicts, err := callRates.Call(ctx, n.calls, home, &rateQuestion{From: n.id, Ask: *ask})
	if err != nil {
		n.peers.markDown(home)
	}
	return verdicts, err
}

func (n *Node) recallRates(ctx context.Context, holders []string, limits []limiter.RateWant) (returns []limiter.RateReturn) {
	ctx, cancel := context.WithTimeout(ctx, homePatience/2)
	defer cancel()
	for _, holder := range holders {
		var got []limiter.RateReturn
		switch {
		case holder == n.id:
			got = n.rates.meter.Recall(limits)
		case !n.peers.isDown(holder):
			got, _ = callRateRecall.Call(ctx, n.calls, holder, &limits) // what stays out counts as spent
		}
		returns = append(returns, got...)
	}
	return returns
}

// handBack sends returns to their homes. One that is lost counts as spent.
func (n *Node) handBack(ctx context.Context, returns []limiter.RateReturn) {
	if len(returns) == 0 {
		return
	}
	byHome := map[string][]limiter.RateReturn{}
	for _, r := range returns {
		byHome[r.Home] = append(byHome[r.Home], r)
	}
	var wg sync.WaitGroup
	for home, all := range byHome {
		wg.Go(func() {
			for chunk := range slices.Chunk(all, settleLines) {
				if !n.peers.isDown(home) {
					_, _ = n.askHome(ctx, home, &limiter.RateAsk{Returns: chunk})
				}
			}
		})
	}
	wg.Wait()
}

func (n *Node) sweepRates(ctx context.Context) {
	const bookEvery = 5
	for turn := 0; sleep(ctx, untilBeat(sweepEvery)); turn++ {
		n.handBack(ctx, n.rates.meter.Sweep(n.clock.now()))
		if turn%bookEvery == 0 {
			n.rates.book.Sweep(n.clock.now())
		}
	}
}

func (n *Node) answerRates(_ context.Context, q *rateQuestion) ([]limiter.RateVerdict, error) {
	return n.rates.book.Answer(q.From, &q.Ask, n.clock.now()), nil
}

func (n *Node) answerRateRecall(_ context.Context, limits *[]limiter.RateWant) ([]limiter.RateReturn, error) {
	return n.rates.meter.Recall(*limits), nil
}

// PeekRates fills in the rate limits among a key's rules, and spends nothing.
// If their home cannot be asked, they are left as they were.
func (v *View) PeekRates(ctx context.Context, k *fsm.Key, rules []limiter.Rule) {
	v.peek(ctx, v.route(k), rules)
}

// PeekOwnerRates is PeekRates for the rules of one owner.
func (v *View) PeekOwnerRates(ctx context.Context, rules []limiter.Rule) {
	if len(rules) > 0 {
		v.peek(ctx, limiter.Route(rules[0].Subject)+v.State.Era(), rules)
	}
}

func (v *View) peek(ctx context.Context, route uint64, rules []limiter.Rule) {
	if limiter.HasRates(rules) {
		_, _, _ = v.node.chargeRates(ctx, v, route, rules, 0, v.Now.Mono+spendDeadline)
	}
}

// Limit takes cost from a rate limit that belongs to no key, and updates the rule.
func (v *View) Limit(ctx context.Context, rule *limiter.Rule, cost int64) (bool, error) {
	rules := []limiter.Rule{*rule}
	defer func() { *rule = rules[0] }()
	route := hashText(rule.Name, rule.Who)
	if outcome := v.node.rates.meter.Take(route, rules, cost, v.Now); outcome != limiter.RateUnknown {
		return outcome == limiter.RateAdmitted, nil
	}
	paid, _, err := v.node.chargeRates(ctx, v, route, rules, cost, v.Now.Mono+spendDeadline)
	return paid != nil, err
}
