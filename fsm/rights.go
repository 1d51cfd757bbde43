package fsm

import (
	"cmp"
	"slices"
	"strings"
)

// The scopes of an operator.
const (
	ScopeAdmin  = "admin"
	ScopeRead   = "read"
	ScopeVerify = "verify"
	ScopeKeys   = "keys"
	ScopeCredit = "credit"
	ScopePolicy = "policy"
	// keyspaceScope starts a scope that confines those beside it to the keyspace that it names.
	keyspaceScope = "keyspace:"
)

// IsNarrowScope reports whether a scope is one of those that the keyspace operator allows without listing them.
func IsNarrowScope(scope string) bool {
	name, confines := strings.CutPrefix(scope, keyspaceScope)
	return confines && name != "" || scope == ScopeKeys || scope == ScopeCredit || scope == ScopePolicy
}

// Rights are an operator's lists of scopes: one for a key, and for a person, one for each role. They
// are never merged, or one role's scope would reach another's keyspace. The zero value allows nothing.
type Rights [][]string

// With keeps the lists that have one of some scopes, or admin.
func (r Rights) With(anyOf ...string) Rights {
	lacks := func(held []string) bool {
		return !slices.ContainsFunc(held, func(scope string) bool { return scope == ScopeAdmin || slices.Contains(anyOf, scope) })
	}
	if !slices.ContainsFunc(r, lacks) {
		return r
	}
	return slices.DeleteFunc(slices.Clone(r), lacks)
}

func confines(scope string) bool { return strings.HasPrefix(scope, keyspaceScope) }

// ReachAll reports whether some list is confined to no keyspaces.
func (r Rights) ReachAll() bool {
	return slices.ContainsFunc(r, func(held []string) bool { return !slices.ContainsFunc(held, confines) })
}

// allowAll reports whether some list has admin, and is not confined.
func (r Rights) allowAll() bool { return r.With().ReachAll() }

// Reach reports whether some list covers a keyspace.
func (r Rights) Reach(keyspace string) bool {
	names := func(scope string) bool { return confines(scope) && scope[len(keyspaceScope):] == keyspace }
	return r.ReachAll() || slices.ContainsFunc(r, func(held []string) bool { return slices.ContainsFunc(held, names) })
}

// CheckReach refuses a keyspace that is out of reach, or with none, rights that are confined at all.
func (r Rights) CheckReach(keyspace string) *Fault {
	switch {
	case keyspace == "" && !r.ReachAll():
		return Faultf(FaultForbidden, "this concerns the whole cluster, and your scopes are confined to some keyspaces")
	case !r.Reach(keyspace):
		return Faultf(FaultForbidden, "your scopes do not reach the keyspace %.64q", keyspace)
	}
	return nil
}

// CheckWrite is CheckReach for a change. Whoever can change the operators' keys can give itself any right.
func (r Rights) CheckWrite(keyspace string) *Fault {
	if keyspace == OperatorKeyspace && !r.allowAll() {
		return Faultf(FaultForbidden, "only the scope admin, with no keyspace: scope, may change the keyspace %q", keyspace)
	}
	return r.CheckReach(keyspace)
}

// Person is an operator who has signed on. The node that proposes the command vouches for the rights.
type Person struct {
	Rights Rights `cbor:"1,keyasint"`
}

func (a authority) rights() Rights {
	switch {
	case a.Person != nil:
		return a.Person.Rights
	case a.key != nil && a.key.Keyspace == OperatorKeyspace:
		return Rights{a.keyspace.Expand(a.key.Scopes)}
	}
	return Rights{{ScopeAdmin}} // the root credential, a node, or a tenant, which has rules of its own
}

func (a authority) mayWriteKeyspace(name string) *Fault {
	return a.rights().With(ScopePolicy).CheckWrite(name)
}

// Permits refuses a command that its actor may not give. Applying it asks again.
func (s *State) Permits(c *Command) *Fault {
	by, fault := s.authenticate(&c.Actor, c.AtMs)
	if fault != nil || by.Tenant != nil {
		return nil // other checks answer those
	}
	if rights := by.rights(); !rights.allowAll() {
		return s.permits(rights, c, new(c.operation()))
	}
	return nil
}

func (s *State) permits(all Rights, c *Command, op *operation) *Fault {
	if all.allowAll() {
		return nil
	}
	scope := cmp.Or(op.scope, ScopeAdmin)
	r := all.With(scope)
	if len(r) == 0 {
		return &Fault{Code: FaultForbidden, Detail: MissingScope(scope)}
	}
	switch about := &op.about; {
	case op.creates != nil:
		return r.CheckWrite(op.creates.Keyspace)
	case c.ImportKeys != nil:
		for i := range c.ImportKeys {
			keyspace, _ := anyCase(s.Policy().keyspaces, c.ImportKeys[i].Key.Keyspace)
			if fault := r.CheckWrite(keyspace); fault != nil {
				return fault
			}
		}
		return nil
	case about.keyID != "":
		k := s.Key(about.keyID)
		if k == nil || !r.Reach(k.Keyspace) { // to a confined operator, no other key exists
			return Faultf(FaultNotFound, "no key has this id")
		}
		return r.CheckWrite(k.Keyspace)
	default:
		return r.CheckWrite(cmp.Or(about.owner.Keyspace, about.pack.Owner.Keyspace, about.keyspace, value(c.EraseOwner).Name.Keyspace))
	}
}
