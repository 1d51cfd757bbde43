package fsm

import (
	"github.com/keytoll/keytoll/fsm/internal/holds"
	"github.com/keytoll/keytoll/limiter"
)

// userKind is what may use a tier, a keyspace or a unit.
type userKind uint8

const (
	byKeys userKind = iota // that are not revoked
	byOwners
	byHolds
	userKinds
)

// users counts each kind of user of some names.
type users map[string]*[userKinds]int

func (u *users) count(name string, by userKind, sign int) {
	if name == "" {
		return
	}
	counts := (*u)[name]
	if counts == nil {
		if counts = new([userKinds]int); *u == nil {
			*u = users{}
		}
		(*u)[name] = counts
	}
	if counts[by] += sign; *counts == [userKinds]int{} {
		delete(*u, name)
	}
}

func (u users) of(name string, by userKind) int { return value(u[name])[by] }

// uses lets a delete know at once whether anything is in its way. It is worked out from the records, and is not stored.
type uses struct{ tiers, keyspaces, units users }

// countKey adds a version of a key, or with -1, takes it out. It may be nil.
func (u *uses) countKey(k *packedKey, sign int) {
	if k != nil && k.lifecycle.revokedAtMs == 0 {
		u.keyspaces.count(k.terms().keyspace, byKeys, sign)
		u.countLimits(k.terms().tier, k.terms().limits, byKeys, sign)
	}
}

func (u *uses) countSettings(s *OwnerSettings, sign int) {
	if s != nil {
		u.countLimits(value(s.Plan).Tier, s.Limits, byOwners, sign)
	}
}

func (u *uses) countLimits(tier string, limits []limiter.Limit, by userKind, sign int) {
	u.tiers.count(tier, by, sign)
	for i := range limits {
		u.units.count(limits[i].Unit(), by, sign)
	}
}

func (u *uses) countHold(h *holds.Hold, keyspace string, sign int) {
	u.keyspaces.count(keyspace, byHolds, sign)
	for _, named := range h.Units {
		u.units.count(named.Unit, byHolds, sign)
	}
}
