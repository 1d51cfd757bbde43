package core

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/headers"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// ErrUnknownGate means that no gate has the name that was asked about.
var ErrUnknownGate = errors.New("there is no gate of this name")

// Question asks whether a key may pass.
type Question struct {
	// AtGate makes the named gate set the rest, and find the secret in Headers.
	AtGate  bool
	Gate    string
	Headers map[string][]string // with canonical names
	Query   string              // of the check itself, to which Envoy appends its client's

	// Method and Target choose among the gate's routes. If there is a Check, they come from that.
	Method, Target string
	Check          headers.Check
	// SkipRoutes asks what the gate would if it had none.
	SkipRoutes bool

	Secret    string
	Keyspaces []string
	Scopes    []string
	Cost      int64
	IP        netip.Addr // invalid if unknown
	Terms     limiter.Terms
	RequestID string // which the key makes into Terms.Request

	// Unmetered checks the key and moves its last use, but leaves its limits alone.
	Unmetered bool

	among     *headers.Credentials // set if a call to /v1/verify has several
	overrides []string             // methods, besides those in Headers
	ownCost   *int64               // replaces the gate's
	tags      map[string]string
	ambiguous bool
	hash      *fsm.Hash // stands in for the secret, only in ExplainKey
}

// Decision is the answer. Reusing one saves its allocations.
type Decision struct {
	Code      string // empty until a decision is made
	Presented bool   // the request had a credential
	Stale     bool
	NowMs     int64

	Key      *fsm.Key // nil if it was not found, or the route is public or unknown; overwritten when the Decision is used again
	Keyspace *fsm.Keyspace
	Tier     string // the key's, or else its owner's
	Secret   fsm.Hash
	Rules    []limiter.Rule // empty unless the limits were reached

	key            fsm.Key // what Key points to
	details        cluster.Details
	cost           int64
	gate           *fsm.Gate // nil for a call to /v1/verify that names none
	route          *fsm.Route
	requestUnknown bool // the gate has routes, and the method or the path was not given
	missingScope   string
	forbiddenIP    netip.Addr
	ambiguous      bool
}

var spareDecisions = sync.Pool{New: func() any { return new(Decision) }}

// SpareDecision returns one that may have been used before.
func SpareDecision() *Decision { return spareDecisions.Get().(*Decision) }

// Release lets a later request use the decision.
func (d *Decision) Release() { spareDecisions.Put(d) }

// Decide answers a question, and spends the cost if the key passes. After an
// error nothing was spent, and d admits nobody.
func (c *Core) Decide(ctx context.Context, q *Question, d *Decision) error {
	d.Key, d.gate, d.route = nil, nil, nil // an earlier request's, which a node that cannot judge would leave
	outcome, err := c.node.Decide(ctx, func(view cluster.View) (cluster.Bill, error) {
		switch err := judge(ctx, &view, q, d); {
		case err != nil || d.Key == nil:
			return cluster.Bill{}, err
		case d.Code != "":
			view.Deny(d.Key, d.Code, d.gateName())
		case q.Unmetered:
			view.Touch(d.Key)
			d.Code, d.Rules = client.CodeValid, d.Rules[:0]
		default:
			return cluster.Bill{Key: d.Key, Rules: d.Rules, Cost: q.Cost, Gate: d.gateName(), Details: &d.details}, nil
		}
		return cluster.Bill{}, nil
	})
	switch {
	case err != nil:
		d.Code = ""
	case outcome == cluster.Admitted:
		d.Code = client.CodeValid
	case outcome == cluster.Differs:
		err = errReusedID()
	case outcome == cluster.QuotaExceeded:
		d.Code = client.CodeQuotaExceeded
	case outcome == cluster.RateLimited:
		d.Code = client.CodeRateLimited
	}
	return err
}

func (d *Decision) gateName() string {
	if d.gate == nil {
		return ""
	}
	return d.gate.Name
}

func placesOf(g *fsm.Gate) headers.Places {
	return headers.Places{Headers: g.CanonicalHeaders(), Schemes: g.Schemes, Query: g.Query}
}

// judge makes every check but the limits. It leaves d.Code empty if the key has passed so far.
func judge(ctx context.Context, view *cluster.View, q *Question, d *Decision) error {
	for {
		if current, err := judgeOnce(view, q, d); current {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
}

// judgeOnce reports false if the policy changed under it.
func judgeOnce(view *cluster.View, q *Question, d *Decision) (bool, error) {
	*d = Decision{Stale: view.Stale, NowMs: view.Now.UnixMs, Rules: d.Rules[:0]}
	policy := view.State.Policy()
	if q.AtGate {
		gate := policy.Gate(q.Gate)
		if gate == nil {
			return true, ErrUnknownGate
		}
		if !q.enter(gate, d) {
			return true, nil
		}
		if places := placesOf(gate); q.Headers != nil {
			found := places.Find(q.Headers, q.Query)
			q.choose(view.State, &found)
		}
	}
	if q.among != nil {
		q.choose(view.State, q.among)
	}
	if !q.AtGate || q.RequestID != "" { // a gate's own terms were checked when it was put
		if err := checkTerms(view, q); err != nil {
			return true, err
		}
	}

	d.Code, d.ambiguous, d.Presented = client.CodeNotFound, q.ambiguous, q.Secret != "" || q.ambiguous
	if q.Secret == "" || q.ambiguous {
		return true, nil
	}
	if d.Secret = fsm.HashSecret(q.Secret); q.hash != nil {
		d.Secret = *q.hash
	}
	k := &d.key
	if !view.State.LoadByHash(&d.Secret, k) || !slices.Contains(q.Keyspaces, k.Keyspace) {
		return true, nil
	}
	d.Key, d.Keyspace, d.Tier = k, policy.Keyspace(k.Keyspace), policy.TierOf(k)
	if status := k.StatusOf(&d.Secret, d.NowMs); status != fsm.Active {
		d.Code = string(status)
		return true, nil
	}
	if d.Keyspace == nil {
		return false, nil
	}
	if !k.Allows(q.IP) {
		d.Code, d.forbiddenIP = client.CodeForbiddenIP, q.IP
		return true, nil
	}
	if scope, missing := d.Keyspace.Missing(k.Scopes, q.Scopes); missing {
		d.Code, d.missingScope = client.CodeInsufficientScope, scope
		return true, nil
	}
	var current bool
	d.Code = ""
	d.Rules, current = policy.Rules(d.Rules, k, d.NowMs)
	d.Rules, d.cost, d.details.Terms = limiter.Bearing(d.Rules, q.Terms.Units), q.Cost, q.Terms
	d.details.Terms.Request = requestID(k, limiter.Admit, q.RequestID)
	return current, nil
}

// choose takes for the secret the one credential that is a key of the question's keyspaces, live or not.
func (q *Question) choose(state *fsm.State, among *headers.Credentials) {
	q.Secret, q.ambiguous = among.Choose(func(secret string) bool {
		k := state.KeyByHash(new(fsm.HashSecret(secret)))
		return k != nil && slices.Contains(q.Keyspaces, k.Keyspace)
	})
}

func checkTerms(view *cluster.View, q *Question) error {
	if q.Terms.HoldMs == 0 && q.RequestID == "" && len(q.Terms.Units) == 0 {
		return nil
	}
	err := checkDeclared(view.State.Policy(), q.Terms.Units)
	if err != nil && isRepeat(view.State, q) { // its unit has been deleted since
		err = nil
	}
	return cmp.Or(view.RequireOrders(), err)
}

// Explain answers as Decide would, from exact usage, but spends and counts
// nothing. For a gate, it takes the secret from the question.
func (c *Core) Explain(ctx context.Context, q *Question, d *Decision) error {
	view, err := c.node.Sync(ctx)
	if err == nil {
		err = judge(ctx, &view, q, d)
	}
	if err != nil || d.Code != "" {
		return err
	}
	view.PeekRates(ctx, d.Key, d.Rules)
	d.Code = client.CodeValid
	for i := range d.Rules {
		if r := &d.Rules[i]; r.Remaining < r.Need(q.Cost) {
			r.Refuse(q.Cost)
			d.Code = client.CodeRateLimited
		}
	}
	if r := limiter.Binding(d.Rules); r != nil && r.Window.HasLedger() {
		d.Code = client.CodeQuotaExceeded
	}
	return nil
}
