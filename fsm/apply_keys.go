package fsm

import (
	"cmp"
	"slices"
)

func (s *State) createKey(by authority, c *CreateKey) Result {
	if r, repeated := s.repeat(by, c.Repeat, &c.Key.Hash, c.Key.Prefix); repeated {
		return r
	}
	k := new(c.Key)
	k.CreatedAtMs, k.CreatedBy, k.CreatedByName = s.nowMs, by.Name, by.DisplayName

	ks := s.Policy().Keyspace(k.Keyspace)
	if ks == nil {
		return refuse(noKeyspace(k.Keyspace))
	}
	if k.Tier == "" {
		k.Tier = ks.DefaultTier
	}
	fault := cmp.Or(ks.check(k.Scopes, k.ExpiresAtMs != 0, k.Disabled), by.mayCreate(k))
	if fault == nil {
		fault = cmp.Or(s.checkTenant(by, nil, k), s.checkTier(k.Tier), s.checkRoom(1), s.checkOwnerRoom(ks, k), s.checkUnique(k), s.repeats.checkRoom(c.Repeat))
	}
	if fault != nil {
		return refuse(fault)
	}

	s.insert(k)
	s.remember(by, c.Repeat, k)
	return keyResult("key.create", k, setFields(k))
}

func (s *State) changeKey(by authority, c *ChangeKey) Result {
	k, fault := s.target(by, c.ID)
	if fault != nil {
		return refuse(fault)
	}
	wasLive, oldOwner := k.isLive(s.nowMs), k.Owner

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
	ks := s.Policy().Keyspace(k.Keyspace)
	fault = cmp.Or(ks.check(value(c.Scopes), value(c.ExpiresAtMs) != 0, value(c.Disabled)), by.mayChange(c), s.checkTenant(by, s.Key(k.ID), k), s.checkTier(k.Tier))
	if fault == nil && (k.Owner != oldOwner || !wasLive) && k.isLive(s.nowMs) {
		fault = s.checkOwnerRoom(ks, k)
	}
	if fault != nil {
		return refuse(fault)
	}
	if len(fields) == 0 {
		return Result{Key: k}
	}

	if s.renews(c.Tier != nil || c.Limits != nil, slices.Contains(fields, "tier") || slices.Contains(fields, "limits")) {
		k.Generation = s.nextRevision()
	}
	if k.Owner != oldOwner {
		s.changeHands(k)
	}
	s.publish(k)
	return keyResult("key.update", k, fields)
}

// changeHands has a key follow its next owner's cycle, and keep its usage.
func (s *State) changeHands(k *Key) {
	p, name := s.Policy(), OwnerName{k.Keyspace, k.Owner}
	var settings *OwnerSettings
	if o := s.findOwner(name); o != nil {
		settings = o.settings.Load()
	}
	if from, to := p.planOfKey(k).Cycle, p.planOf(name, settings).Cycle; from != to {
		s.runOn(&k.slot.usage, from, to)
		s.publishDrafts()
	}
}

func (s *State) revokeKey(by authority, id string) Result {
	k, fault := s.target(by, id)
	if fault != nil {
		return refuse(fault)
	}
	k.RevokedAtMs = s.nowMs
	s.publish(k)
	return keyResult("key.revoke", k, []string{"revokedAt"})
}

func (s *State) rotateKey(by authority, c *RotateKey) Result {
	if r, repeated := s.repeat(by, c.Repeat, &c.Hash, c.Prefix); repeated {
		return r
	}
	k, fault := s.target(by, c.ID)
	if fault == nil {
		fault = cmp.Or(s.checkSecretRoom(k, &c.Hash), s.repeats.checkRoom(c.Repeat))
	}
	if fault != nil {
		return refuse(fault)
	}

	// No older secret outlives the new grace, so rotating without one after a
	// leak ends them all. No grace is stored as 0, which no clock is before.
	var untilMs int64
	if c.GraceMs > 0 {
		untilMs = s.nowMs + c.GraceMs
	}
	k.Former = slices.Clone(k.Former)
	for i := range k.Former {
		k.Former[i].UntilMs = min(k.Former[i].UntilMs, untilMs)
	}
	s.replaceSecret(k, &c.Hash, c.Prefix, untilMs)
	s.remember(by, c.Repeat, k)
	return keyResult("key.rotate", k, []string{"key"})
}

func (s *State) replaceSecret(k *Key, hash *Hash, prefix string, oldUntilMs int64) {
	k.Former = append(slices.Clip(k.Former), FormerSecret{Hash: k.Hash, UntilMs: oldUntilMs})
	k.Hash, k.Prefix = *hash, prefix
	s.publish(k)
	s.byHash.add(hashTag(hash), k.serial)
}

// resetUsage drops the key's ledgers along with what nodes hold of them. The
// new epoch keeps late reports from undoing that.
func (s *State) resetUsage(by authority, id string) Result {
	k, fault := s.target(by, id)
	if fault != nil {
		return refuse(fault)
	}
	k.Generation, k.Epoch = s.nextRevision(), s.nextRevision()
	s.edit(&k.slot.usage).reset()
	s.publishDrafts() // first, or a node could pick up an old holding in the new epoch
	s.publish(k)
	return keyResult("key.reset-usage", k, []string{"usage"})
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
