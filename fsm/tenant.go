package fsm

import "cmp"

// What self-service may store for one owner in one keyspace, dead keys
// included. These decide results, so a change to one needs a new format.
const (
	// storedPerKey is more than the largest key that the API accepts counts for.
	storedPerKey = 40_000
	// leastStoredKeys keeps a low MaxKeysPerOwner from leaving no room for dead keys.
	leastStoredKeys = 1000

	keyBaseBytes = 1000 // for all that storedBytes does not measure
	addressBytes = 20
)

// checkTenant holds a tenant's write to the rules that came with TenantBounds. before is nil for a new key.
func (s *State) checkTenant(by authority, before, after *Key) *Fault {
	if by.Tenant == nil {
		return nil
	}
	return cmp.Or(s.mayDelegate(by, before, after), s.checkStored(before, after))
}

// checkStored refuses a write that grows an owner past its bound. It purges
// nothing to make room, since a dead key's record is the operator's to erase.
func (s *State) checkStored(before, after *Key) *Fault {
	o := s.records.findOwner(OwnerName{after.Keyspace, after.Owner})
	keys := max(s.Policy().Keyspace(after.Keyspace).MaxKeysPerOwner, leastStoredKeys)
	stored := after.storedBytes()
	if before != nil {
		stored -= before.storedBytes()
	}
	if o == nil || o.keyCount() < keys || stored <= 0 {
		return nil
	}
	if most := int64(keys) * storedPerKey; stored+s.records.sumsOf(o).storedBytes > most {
		return Faultf(FaultConflict, "the owner's keys, revoked and expired ones included, may take %d bytes, and this would take more; ask the operator to purge the dead ones", most)
	}
	return nil
}

func (k *Key) storedBytes() int64 {
	return storedBytes(len(k.Name)+len(k.Metadata), k.Scopes, len(k.AllowedIPs))
}

func (p *packedKey) storedBytes() int64 {
	l := p.label()
	return storedBytes(len(l.name)+len(l.metadata), p.terms().scopes, len(p.terms().allowedIPs))
}

func storedBytes(text int, scopes []string, addresses int) int64 {
	size := keyBaseBytes + text + addressBytes*addresses
	for _, scope := range scopes {
		size += len(scope)
	}
	return int64(size)
}
