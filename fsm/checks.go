package fsm

import "strings"

func noKeyspace(name string) *Fault {
	return Faultf(FaultInvalid, "keyspace: there is no keyspace %q; create it first", name)
}

// check refuses what a keyspace does not allow its keys.
func (ks *Keyspace) check(scopes []string, expires, disabled bool) *Fault {
	if unknown := ks.unknownScopes(scopes); len(unknown) > 0 {
		f := Faultf(FaultUnknownScopes, "scopes: keyspace %q does not allow %s", ks.Name, strings.Join(unknown, ", "))
		f.Names = unknown
		return f
	}
	if expires && !ks.AllowExpiry {
		return Faultf(FaultInvalid, "expiresAt: keys in keyspace %q cannot expire; leave it out", ks.Name)
	}
	if disabled && !ks.AllowDisable {
		return Faultf(FaultInvalid, "enabled: keys in keyspace %q cannot be disabled; revoke them instead", ks.Name)
	}
	return nil
}

func (s *State) checkTier(name string) *Fault {
	if name != "" && s.Policy().Tier(name) == nil {
		return Faultf(FaultInvalid, "tier: there is no tier %q; create it first", name)
	}
	return nil
}

func (s *State) checkRoom(keys int) *Fault {
	if s.slots.count+keys > MaxKeys || len(s.owners)+keys > maxOwners {
		return Faultf(FaultConflict, "the cluster is full: it holds at most %d keys and %d owners", MaxKeys, maxOwners)
	}
	return nil
}

// checkOwnerRoom refuses k if its owner has the most live keys without it.
func (s *State) checkOwnerRoom(ks *Keyspace, k *Key) *Fault {
	o := s.findOwner(OwnerName{k.Keyspace, k.Owner})
	if o == nil {
		return s.checkRoom(1)
	}
	if len(o.keys) < ks.MaxKeysPerOwner {
		return nil
	}
	live := 0
	for _, serial := range o.keys {
		if other := s.slots.load(serial, new(Key)); other.ID != k.ID && other.isLive(s.nowMs) {
			live++
		}
	}
	if live >= ks.MaxKeysPerOwner {
		return Faultf(FaultConflict, "the owner already has %d active keys, the most that maxKeysPerOwner allows; revoke one first", live)
	}
	return nil
}

func (s *State) checkUnique(k *Key) *Fault {
	if s.loadByID(k.ID, nil) {
		return Faultf(FaultConflict, "id: another key already has the id %q", k.ID)
	}
	return s.checkNewSecret(&k.Hash)
}

func (s *State) checkNewSecret(hash *Hash) *Fault {
	if s.LoadByHash(hash, nil) {
		return Faultf(FaultConflict, "a key already has, or had, this secret")
	}
	return nil
}

func (s *State) checkSecretRoom(k *Key, hash *Hash) *Fault {
	if len(k.Former) >= MaxRotations {
		return Faultf(FaultConflict, "the key has been rotated %d times, which is the most; create a new one", MaxRotations)
	}
	return s.checkNewSecret(hash)
}
