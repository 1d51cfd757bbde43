package core

import (
	"context"
	"net/netip"
	"slices"

	"github.com/keytoll/keytoll/fsm"
)

// MaxOwner is the longest id, in bytes, of a user or an organization.
const MaxOwner = maxText

// RoleAdmin is the role of a verified user who may do what members may not.
const RoleAdmin = "admin"

// User is an end user, as the identity provider describes them.
type User struct {
	ID           string
	Name         string
	Organization string // empty if they have none
	// OrganizationErr says why Organization is empty, if their token does name any.
	OrganizationErr error
	// Role is signed as it is given. A verified user has RoleAdmin, or none.
	Role      string
	Anonymous bool
	// Tiers are the only ones that they may pick. Nil allows any of the realm's,
	// unless DefaultTierOnly is set.
	Tiers           []string
	DefaultTierOnly bool
}

// Action is something that end users do with keys.
type Action string

// The actions.
const (
	List   Action = "list"
	Create Action = "create"
	Change Action = "change"
	Revoke Action = "revoke"
)

// Realm says whose keys a self-service API manages, and who may do what with
// them. By default any signed-in user may do anything with their own keys, and
// an API key nothing.
type Realm struct {
	Keyspaces []string
	// ByOrganization makes the user's organization the owner, instead of the user.
	ByOrganization bool
	// Tiers are those that a user may pick from, unless their token says otherwise.
	Tiers []string
	// AdminsOnly lists what a member may not do.
	AdminsOnly []Action
	// KeysMay lists what the realm's own keys may do, each with the scope that it takes, if any.
	KeysMay map[Action]string
	// OnlyItself lets a key change no key but itself.
	OnlyItself bool
}

// TakesKeys reports whether an API key can ever be allowed an action.
func (r *Realm) TakesKeys(action Action) bool {
	_, listed := r.KeysMay[action]
	return listed
}

// The refusals that an API may have its own words for.
var (
	ErrNoOrganization = fsm.Faultf(fsm.FaultForbidden, "User must belong to an organization")
	ErrNotAdmin       = fsm.Faultf(fsm.FaultForbidden, "Admin or owner access required to manage API keys")
)

// Tenant is a caller who was allowed one action on one owner's keys. What
// depends on the keys themselves is checked by the state, as it applies the write.
type Tenant struct {
	core  *Core
	realm *Realm
	actor fsm.Actor
	user  *User // nil for a key
}

// UserTenant allows a signed-in user an action, or says why not.
func (c *Core) UserTenant(realm *Realm, action Action, u *User, ip netip.Addr) (*Tenant, error) {
	owner := u.ID
	if realm.ByOrganization {
		owner = u.Organization
	}
	switch {
	case u.Anonymous && action == Create:
		return nil, fsm.Faultf(fsm.FaultForbidden, "Anonymous users cannot create API keys")
	case owner == "" && u.OrganizationErr != nil:
		return nil, fsm.Faultf(fsm.FaultForbidden, "This route needs one organization, but %s", u.OrganizationErr)
	case owner == "":
		return nil, ErrNoOrganization
	case u.Role != RoleAdmin && slices.Contains(realm.AdminsOnly, action):
		return nil, ErrNotAdmin
	}
	return &Tenant{core: c, realm: realm, user: u, actor: fsm.Actor{
		Name: "user:" + u.ID, DisplayName: u.Name, Address: addressText(ip),
		Tenant: &fsm.Tenant{Keyspaces: realm.Keyspaces, Owner: owner},
	}}, nil
}

// KeyTenant allows an API key an action within its own keyspace, or says why
// not. It spends nothing, so a key that is out of quota can still be managed with.
func (c *Core) KeyTenant(ctx context.Context, realm *Realm, action Action, secret string, ip netip.Addr) (*Tenant, error) {
	if !realm.TakesKeys(action) {
		return nil, fsm.Faultf(fsm.FaultUnauthorized, "This route takes a session token, and never an API key")
	}
	q := &Question{Secret: secret, Keyspaces: realm.Keyspaces, IP: ip, Unmetered: true}
	if scope := realm.KeysMay[action]; scope != "" {
		q.Scopes = []string{scope}
	}
	var d Decision
	actor, err := c.KeyActor(ctx, q, &d)
	if err != nil {
		return nil, err
	}
	if d.Key.Owner == "" {
		return nil, fsm.Faultf(fsm.FaultForbidden, "The API key has no owner, and so no keys to manage")
	}
	actor.Tenant = &fsm.Tenant{Keyspaces: []string{d.Key.Keyspace}, Owner: d.Key.Owner, OnlyItself: realm.OnlyItself}
	return &Tenant{core: c, realm: realm, actor: actor}, nil
}
