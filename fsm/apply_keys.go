package fsm

import (
	"cmp"
	"slices"

	"github.com/keytoll/keytoll/fsm/internal/format"
)

func (tx *txn) createKey(c *CreateKey) Result {
	if r, repeated := tx.reissue(c.Repeat, &c.Key.Hash, c.Key.Prefix); repeated {
		return r
	}
	k, fault := tx.checkCreate(tx.by, c, tx.nowMs)
	if fault != nil {
		return refuse(fault)
	}
	tx.insertKey(k)
	tx.rememberSecret(c.Repeat, k)
	return keyResult("key.create", k, setFields(k))
}

// checkCreate returns the key that a create would make.
func (s *State) checkCreate(by authority, c *CreateKey, nowMs int64) (*Key, *Fault) {
	k := new(c.Key)
	k.CreatedAtMs, k.CreatedBy, k.CreatedByName = nowMs, by.Name, by.DisplayName
	ks := s.Policy().Keyspace(k.Keyspace)
	if ks == nil {
		return nil, noKeyspace(k.Keyspace)
	}
	if k.Tier == "" {
		k.Tier = ks.DefaultTier
	}
	fault := cmp.Or(s.checkKey(ks, k.Scopes, k.ExpiresAtMs != 0, k.Disabled), by.mayCreate(k))
	if fault == nil && s.Has(format.TenantBounds) {
		fault = s.checkTenant(by, nil, k)
	}
	r := &s.records
	return k, cmp.Or(fault, s.Policy().checkTier(k.Tier), r.checkRoom(1), r.checkMayJoin(k), r.checkOwnerRoom(ks, k, nowMs), r.checkUnique(k), s.repeats.secrets.checkRoom(c.Repeat, 1))
}

func (tx *txn) changeKey(c *ChangeKey) Result {
	k, fault := tx.target(tx.by, c.ID)
	if fault != nil {
		return refuse(fault)
	}
	wasLive, oldOwner := k.isLive(tx.nowMs), k.Owner

	var fields []string
	set(&fields, "name", &k.Name, c.Name)
	set(&fields, "owner", &k.Owner, c.Owner)
	set(&fields, "tier", &k.Tier, c.Tier)
	set(&fields, "limits", &k.Limits, c.Limits)
	set(&fields, "scopes", &k.Scopes, c.Scopes)
	set(&fields, "metadata", &k.Metadata, c.Metadata)
	set(&fields, "allowedIps", &k.AllowedIPs, c.AllowedIPs)
	set(&fields, "expiresAt", &k.ExpiresAtMs, c.ExpiresAtMs)
	set(&fields, "enabled", &k.Disabled, c.Disabled)

	// Only what is asked for is checked, so a keyspace that has since grown
	// stricter does not freeze its older keys.
	ks := tx.Policy().Keyspace(k.Keyspace)
	fault = cmp.Or(tx.checkKey(ks, value(c.Scopes), value(c.ExpiresAtMs) != 0, value(c.Disabled)), tx.by.mayChange(c))
	if fault == nil && tx.Has(format.TenantBounds) {
		fault = tx.checkTenant(tx.by, tx.Key(k.ID), k)
	}
	fault = cmp.Or(fault, tx.Policy().checkTier(k.Tier), tx.records.checkMayJoin(k))
	if fault == nil && (k.Owner != oldOwner || !wasLive) && k.isLive(tx.nowMs) {
		fault = tx.records.checkOwnerRoom(ks, k, tx.nowMs)
	}
	if fault != nil {
		return refuse(fault)
	}
	if len(fields) == 0 {
		return Result{Key: k}
	}

	if tx.renews(c.Tier != nil || c.Limits != nil, slices.Contains(fields, "tier") || slices.Contains(fields, "limits")) {
		k.Generation = tx.nextRevision()
	}
	if k.Owner != oldOwner {
		tx.changeHands(k)
	}
	tx.publishKey(k)
	return keyResult("key.update", k, fields)
}

func (tx *txn) revokeKey(id string) Result {
	k, fault := tx.target(tx.by, id)
	if fault != nil {
		return refuse(fault)
	}
	k.RevokedAtMs = tx.nowMs
	tx.publishKey(k)
	return keyResult("key.revoke", k, []string{"revokedAt"})
}

func (tx *txn) purgeKey(id string) Result {
	k := tx.Key(id)
	switch {
	case k == nil:
		return refuse(Faultf(FaultNotFound, "no key has this id"))
	case k.isLive(tx.nowMs):
		return refuse(Faultf(FaultConflict, "only a key that is revoked or expired can be purged; revoke it first"))
	case k.Usage().OpenHolds() > 0:
		return refuse(Faultf(FaultConflict, "the key has open holds; close or cancel them, or wait until they expire"))
	}
	tx.eraseKeys(k.serial)
	return Result{Event: &Event{Action: "key.purge", KeyID: k.ID, Keyspace: k.Keyspace, Owner: k.Owner}}
}

func keyResult(action string, k *Key, fields []string) Result {
	return Result{Key: k, Event: &Event{Action: action, KeyID: k.ID, Keyspace: k.Keyspace, Owner: k.Owner, Fields: fields}}
}

func setFields(k *Key) []string {
	return changed(
		field{"name", k.Name != ""},
		field{"owner", k.Owner != ""},
		field{"tier", k.Tier != ""},
		field{"limits", len(k.Limits) > 0},
		field{"scopes", len(k.Scopes) > 0},
		field{"metadata", k.Metadata != ""},
		field{"allowedIps", len(k.AllowedIPs) > 0},
		field{"expiresAt", k.ExpiresAtMs != 0},
	)
}

func set[T any](fields *[]string, name string, field, to *T) {
	if to != nil {
		*field = *to
		*fields = append(*fields, name)
	}
}

func value[T any](p *T) (v T) {
	if p != nil {
		v = *p
	}
	return v
}
