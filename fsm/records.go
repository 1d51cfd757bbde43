package fsm

import (
	"hash/maphash"
	"iter"
	"strings"

	"github.com/keytoll/keytoll/fsm/internal/table"
	"github.com/keytoll/keytoll/fsm/internal/usage"
	"github.com/keytoll/keytoll/limiter"
)

// slot is a key's place until it is purged, with its usage as the Value.
type slot = table.Slot[packedKey, usage.Cell]

// records are the keys and the owners. A key is found with no lock. The zero value is ready.
type records struct {
	slots        table.Slots[packedKey, usage.Cell]
	byHash, byID table.Index

	owners       table.List[owner]
	ownersByName map[string]map[string]*owner
	families     map[*owner]*family  // of those that have children
	packsDue     table.Sorted[int64] // see dueEntry

	captures []*capture // for snapshots, until they are complete

	uses  uses
	names table.Names
	terms termsCache
}

// An import chooses its own ids and hashes, so they cannot be trusted to be spread.
// The seed places entries, and no result depends on it.
var tagSeed = maphash.MakeSeed()

func hashTag(h *Hash) uint64 { return maphash.Bytes(tagSeed, h[:]) }
func idTag(id string) uint64 { return maphash.String(tagSeed, id) }

// find reports whether a key matches. If so it sets into, unless that is nil.
func (r *records) find(index *table.Index, tag uint64, into *Key, matches func(*packedKey) bool) bool {
	return index.Find(tag, func(serial uint32) bool {
		slot, key := r.slots.At(serial)
		if slot == nil || !matches(key) {
			return false
		}
		if into != nil {
			unpackSlot(serial, slot, key, into)
		}
		return true
	})
}

func (r *records) findByHash(h *Hash, into *Key) bool {
	return r.find(&r.byHash, hashTag(h), into, func(p *packedKey) bool { return p.has(h) })
}

func (r *records) findByID(id string, into *Key) bool {
	return r.find(&r.byID, idTag(id), into, func(p *packedKey) bool { return p.label().id == id })
}

// load sets k to the key as it is now, and returns it, or nil if there is none.
func (r *records) load(serial uint32, k *Key) *Key {
	slot, key := r.slots.At(serial)
	if slot == nil {
		return nil
	}
	unpackSlot(serial, slot, key, k)
	return k
}

// unpackSlot also shows a revoke of all the owner's keys that has yet to reach this one.
func unpackSlot(serial uint32, slot *slot, key *packedKey, into *Key) {
	revokedAtMs := key.owner.revokedAtMs()
	// The sweep may have come and gone since the record was read, so that neither shows it.
	for again := slot.Record.Load(); again != key; again = slot.Record.Load() {
		if again == nil { // and so may a purge, which takes no live key
			revokedAtMs = max(revokedAtMs, key.label().createdAtMs, 1)
			break
		}
		key, revokedAtMs = again, again.owner.revokedAtMs()
	}
	into.serial, into.slot = serial, slot
	if key.unpack(into); into.RevokedAtMs == 0 {
		into.RevokedAtMs = revokedAtMs
	}
}

// scan visits the keys that there are now, in one Key that it uses again. The visit needs no lock.
func (r *records) scan(first uint32) iter.Seq[*Key] {
	end := r.slots.End()
	return func(yield func(*Key) bool) {
		var k Key
		for serial := first; serial < end; serial++ {
			if r.load(serial, &k) != nil && !yield(&k) {
				return
			}
		}
	}
}

// insert gives a new key its place, and makes it visible. life tells it from a purged key that had the place.
func (r *records) insert(k *Key, life uint64) {
	serial, reused := r.slots.Next()
	if k.Life = 0; reused {
		k.Life = life
	}
	r.insertAt(serial, k)
}

func (r *records) insertAt(serial uint32, k *Key) {
	r.preserve(limiter.KeySubject(serial))
	k.serial, k.slot = serial, r.slots.Fill(serial)
	r.replace(k)
	r.byID.Add(idTag(k.ID), serial)
	for hash := range k.hashes {
		r.byHash.Add(hashTag(hash), serial)
	}
}

// replace makes a new version of a key visible, under the owner that it names and by its secret.
func (r *records) replace(k *Key) {
	if k.Owner == "" {
		k.owner = nil
	} else if k.owner == nil || k.owner.name().Owner != k.Owner {
		k.owner = r.ensureOwner(OwnerName{k.Keyspace, k.Owner})
	}
	r.preserve(k.Subject())
	key := r.pack(k)
	old := k.slot.Record.Swap(key)
	if r.recount(k.serial, old, key); old != nil && !old.is(&k.Hash) {
		r.byHash.Add(hashTag(&k.Hash), k.serial)
	}
}

// recount keeps what is worked out from the keys. Either version is nil for none.
func (r *records) recount(serial uint32, from, to *packedKey) {
	r.uses.countKey(to, 1)
	r.uses.countKey(from, -1)
	r.move(serial, from, to)
}

func (r *records) erase(serial uint32) {
	k := r.load(serial, new(Key))
	r.preserve(k.Subject())
	r.byID.Remove(idTag(k.ID), serial)
	for hash := range k.hashes {
		r.byHash.Remove(hashTag(hash), serial)
	}
	r.recount(serial, k.slot.Record.Load(), nil)
	r.slots.Erase(serial)
	k.slot.Value.Erase()
}

func (r *records) setSettings(o *owner, settings *OwnerSettings) {
	r.preserve(o.subject())
	if was, is := o.plan().parent(), value(settings).Plan.parent(); was != is {
		r.link(o, was, -1)
		r.link(o, is, 1)
	}
	r.uses.countSettings(settings, 1)
	r.uses.countSettings(o.settings.Swap(settings), -1)
}

func (r *records) findOwner(name OwnerName) *owner { return r.ownersByName[name.Keyspace][name.Owner] }

func (r *records) ensureOwner(name OwnerName) *owner {
	if o := r.findOwner(name); o != nil {
		return o
	}
	name = OwnerName{r.names.Share(name.Keyspace), strings.Clone(name.Owner)}
	o := &owner{OwnerName: name, serial: uint32(r.owners.Len())}
	if r.owners.Append(o); r.ownersByName == nil {
		r.ownersByName = map[string]map[string]*owner{}
	}
	if r.ownersByName[name.Keyspace] == nil {
		r.ownersByName[name.Keyspace] = map[string]*owner{}
	}
	r.ownersByName[name.Keyspace][name.Owner] = o
	return o
}

// rename frees an owner's name. No other owner may have the new one.
func (r *records) rename(o *owner, to string) {
	r.preserve(o.subject())
	delete(r.ownersByName[o.Keyspace], o.name().Owner)
	r.ownersByName[o.Keyspace][to] = o
	o.erasedAs.Store(&OwnerName{o.Keyspace, to})
}

// owner returns nil if the subject is no owner that there is.
func (r *records) owner(subject limiter.Subject) *owner {
	if subject.IsOwner() {
		return r.owners.At(subject.Serial())
	}
	return nil
}

// cell finds a subject's usage. It returns nil if there is no such subject.
func (r *records) cell(subject limiter.Subject) *usage.Cell {
	if subject.IsKey() {
		if slot, key := r.slots.At(subject.Serial()); slot != nil && key.subject(subject.Serial()) == subject {
			return &slot.Value
		}
	} else if o := r.owner(subject); o != nil {
		return &o.usage
	}
	return nil
}

// end is past the serial number of every key and every owner.
func (r *records) end() uint32 { return max(r.slots.End(), uint32(r.owners.Len())) }

// subjects yields the keys and the owners in a range of serial numbers.
func (r *records) subjects(from, to uint32) iter.Seq[limiter.Subject] {
	return func(yield func(limiter.Subject) bool) {
		for serial := from; serial < to; serial++ {
			if _, key := r.slots.At(serial); key != nil && !yield(key.subject(serial)) {
				return
			}
			if r.owners.At(serial) != nil && !yield(limiter.OwnerSubject(serial)) {
				return
			}
		}
	}
}
