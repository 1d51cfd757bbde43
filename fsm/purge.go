package fsm

// The keyspaces' own purging looks at purgeStep keys at a time, so that no entry takes long.
const (
	purgeStep    = 16_384
	purgeEveryMs = 200
)

// purging is how far the keyspaces' own purging has come. It is no array,
// since the encoder never omits one, and format 1 must not have it.
type purging struct {
	Next uint32 `cbor:"1,keyasint"`
	AtMs int64  `cbor:"2,keyasint"`
}

// deadSince is when a key was revoked or expired, or 0 if it is neither.
func (r *rare) deadSince(nowMs int64) int64 {
	if r.expiresAtMs != 0 && r.expiresAtMs <= nowMs && (r.revokedAtMs == 0 || r.expiresAtMs < r.revokedAtMs) {
		return r.expiresAtMs
	}
	return r.revokedAtMs
}

func (s *State) purgeKey(id string) Result {
	k := s.Key(id)
	switch {
	case k == nil:
		return refuse(Faultf(FaultNotFound, "no key has this id"))
	case k.isLive(s.nowMs):
		return refuse(Faultf(FaultConflict, "only a key that is revoked or expired can be purged; revoke it first"))
	case k.Usage().OpenHolds() > 0:
		return refuse(Faultf(FaultConflict, "the key has open holds; close or cancel them, or wait until they expire"))
	}
	s.purge(k.serial)
	return Result{Event: &Event{Action: "key.purge", KeyID: k.ID, Keyspace: k.Keyspace, Owner: k.Owner}}
}

// purgeOld is not audited: a steady trickle would push everything else out of the trail.
func (s *State) purgeOld() {
	p := s.Policy()
	if !p.hasPlans || s.latestMs < s.purging.AtMs+purgeEveryMs {
		return
	}
	afterMs := map[string]int64{}
	for name, ks := range p.keyspaces {
		if ms := value(ks.Plan).PurgeAfter.Ms; ms > 0 {
			afterMs[name] = ms
		}
	}
	if len(afterMs) == 0 {
		return
	}
	first := s.purging.Next
	end := min(first+purgeStep, uint32(s.slots.end))
	var due []uint32
	for serial := first; serial < end; serial++ {
		if slot, key := s.slots.at(serial); key != nil {
			since := key.rare.deadSince(s.nowMs)
			if since != 0 && afterMs[key.terms.keyspace] > 0 && s.nowMs >= since+afterMs[key.terms.keyspace] && slot.usage.view(true).OpenHolds() == 0 {
				due = append(due, serial)
			}
		}
	}
	if s.purging = (purging{Next: end, AtMs: s.latestMs}); int(end) >= s.slots.end {
		s.purging.Next = 0
	}
	s.purge(due...)
}

// purge erases the keys with some serial numbers, which are sorted.
func (s *State) purge(serials ...uint32) {
	s.publishDrafts()
	byOwner := map[*owner][]uint32{}
	var k Key
	for _, serial := range serials {
		s.slots.load(serial, &k)
		s.byID.remove(idTag(k.ID), serial)
		s.byHash.remove(hashTag(&k.Hash), serial)
		for i := range k.Former {
			s.byHash.remove(hashTag(&k.Former[i].Hash), serial)
		}
		if s.slots.empty(&k); k.owner != nil {
			byOwner[k.owner] = append(byOwner[k.owner], serial)
		}
	}
	for o, gone := range byOwner {
		o.dropKeys(gone...)
	}
}
