package core

import (
	"context"
	"slices"
	"strings"

	"github.com/oklog/ulid/v2"

	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// Need is what a route or a page asks of an operator. The state asks again about each write.
type Need struct {
	anyOf []string
	// wholeCluster shuts out those who are confined to some keyspaces.
	wholeCluster bool
}

func anyOf(scopes ...string) Need { return Need{anyOf: append(scopes, fsm.ScopeAdmin)} }

// The needs.
var (
	Admin       = anyOf()
	Read        = anyOf(fsm.ScopeRead)
	Verify      = Need{anyOf: []string{fsm.ScopeVerify}} // which admin implies, and is asked with no search
	ReadKeys    = anyOf(fsm.ScopeRead, fsm.ScopeKeys)
	ReadOwners  = anyOf(fsm.ScopeRead, fsm.ScopeKeys, fsm.ScopeCredit)
	ReadPolicy  = anyOf(fsm.ScopeRead, fsm.ScopePolicy)
	ReadSome    = anyOf(fsm.ScopeRead, fsm.ScopeKeys, fsm.ScopeCredit, fsm.ScopePolicy)
	WriteKeys   = anyOf(fsm.ScopeKeys)
	WriteCredit = anyOf(fsm.ScopeCredit)
	WritePolicy = anyOf(fsm.ScopePolicy)

	allRights = fsm.Rights{{fsm.ScopeAdmin}}
)

// OfCluster is the need for something that concerns more than one keyspace.
func (n Need) OfCluster() Need { return Need{anyOf: n.anyOf, wholeCluster: true} }

// pick returns a list of one scope: the first of the need's that is held, or else its first, for the refusal to name.
func (n Need) pick(held []string) []string {
	i := max(slices.IndexFunc(n.anyOf, func(scope string) bool { return slices.Contains(held, scope) }), 0)
	return n.anyOf[i : i+1]
}

// String describes the need in a sentence.
func (n Need) String() string {
	text := "Needs the scope " + strings.Join(n.anyOf, " or ")
	if n.wholeCluster {
		text += ", and no keyspace: scope"
	}
	return text + "."
}

// Operator is a caller who has what one call needs. The zero value may do nothing.
type Operator struct {
	fsm.Actor
	rights fsm.Rights
	need   Need
}

func (o *Operator) check() error {
	if len(o.rights.With(o.need.anyOf...)) == 0 {
		return fsm.Faultf(fsm.FaultForbidden, "you lack a scope for this. %s", o.need)
	} else if o.need.wholeCluster {
		return o.CheckReach("")
	}
	return nil
}

// Ask holds an operator who is known already against the need of a call.
func (o *Operator) Ask(need Need) error {
	if o.need = need; o.Secret != nil { // a write checks this scope again, at every format
		o.Scope = need.pick(o.rights[0])[0]
	}
	return o.check()
}

// CheckReach refuses a call that names a keyspace which the operator's scopes do not cover.
func (o *Operator) CheckReach(keyspace string) error {
	if fault := o.rights.With(o.need.anyOf...).CheckReach(keyspace); fault != nil {
		return fault
	}
	return nil
}

// May reports whether another call would be let in: in one keyspace, or with none, in some.
func (o *Operator) May(need Need, keyspace string) bool {
	r := o.rights.With(need.anyOf...)
	return len(r) > 0 && (!need.wholeCluster || r.ReachAll()) && (keyspace == "" || r.Reach(keyspace))
}

// MayWrite is May for a change.
func (o *Operator) MayWrite(need Need, keyspace string) bool {
	return o.May(need, keyspace) && (keyspace == "" || o.rights.With(need.anyOf...).CheckWrite(keyspace) == nil)
}

type reachKey struct{}

// Confine makes the core's reads with a context leave out what the operator's scopes do not cover.
func (o *Operator) Confine(ctx context.Context) context.Context {
	if r := o.rights.With(o.need.anyOf...); !r.ReachAll() {
		return context.WithValue(ctx, reachKey{}, r)
	}
	return ctx
}

func reachOf(ctx context.Context) fsm.Rights {
	if r, isConfined := ctx.Value(reachKey{}).(fsm.Rights); isConfined {
		return r
	}
	return allRights
}

// reached returns nil for a key that is out of reach, as for none.
func reached(ctx context.Context, k *fsm.Key) *fsm.Key {
	if k != nil && reachOf(ctx).Reach(k.Keyspace) {
		return k
	}
	return nil
}

// CheckQuestion refuses a question that could be about a key which is out of the operator's reach.
func (c *Core) CheckQuestion(ctx context.Context, o *Operator, q *Question) error {
	if o.rights.ReachAll() {
		return nil
	}
	keyspaces := q.Keyspaces
	if q.AtGate {
		policy, err := c.policy(ctx)
		if err != nil {
			return err
		}
		keyspaces = value(policy.Gate(q.Gate)).Keyspaces
	}
	for _, keyspace := range keyspaces {
		if err := o.CheckReach(keyspace); err != nil {
			return err
		}
	}
	return nil
}

// CheckOrder answers for a hold, or else a key, that is out of the operator's reach, as if there were none.
func (c *Core) CheckOrder(ctx context.Context, o *Operator, isHold bool, id string) error {
	if o.rights.ReachAll() {
		return nil
	}
	find, missing := func(s *fsm.State) *fsm.Key { return s.Key(normalID(id)) }, errNoKey
	if isHold {
		hold, _ := ulid.ParseStrict(id)
		find, missing = func(s *fsm.State) *fsm.Key { return s.KeyOfHold(limiter.ID(hold)) }, errNoHold
	}
	view, err := c.node.AwaitView(ctx)
	if err == nil && isHold && find(view.State) == nil { // another node may have taken it just now
		view, err = c.node.Sync(ctx)
	}
	if err == nil && reached(o.Confine(ctx), find(view.State)) == nil {
		return missing()
	}
	return err
}
