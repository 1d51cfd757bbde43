package fsm

import (
	"hash/maphash"
	"net/netip"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// packedKey is one version of a key as the state holds it, in about a third of
// a Key's memory. A change makes a new one, so readers need no lock.
type packedKey struct {
	hash                      Hash
	text                      string // the id, prefix, name and metadata
	idEnd, prefixEnd, nameEnd uint32
	disabled                  bool
	createdAtMs               int64
	owner                     *owner
	terms                     *terms
	rare                      *rare
}

// terms are the fields that many keys have in common.
type terms struct {
	keyspace, tier           string
	createdBy, createdByName string
	limits                   []limiter.Limit
	scopes                   []string
	allowedIPs               []netip.Prefix
}

// rare are the fields that most keys leave empty.
type rare struct {
	former                   []FormerSecret
	expiresAtMs, revokedAtMs int64
	generation, epoch, life  uint64
}

var nothingRare = &rare{}

func (s *State) pack(k *Key) *packedKey {
	p := &packedKey{
		hash: k.Hash, text: k.ID + k.Prefix + k.Name + k.Metadata, disabled: k.Disabled, createdAtMs: k.CreatedAtMs,
		owner: k.owner, terms: s.shareTerms(k), rare: nothingRare,
	}
	p.idEnd = uint32(len(k.ID))
	p.prefixEnd = p.idEnd + uint32(len(k.Prefix))
	p.nameEnd = p.prefixEnd + uint32(len(k.Name))
	if len(k.Former) > 0 || k.ExpiresAtMs != 0 || k.RevokedAtMs != 0 || k.Generation != 0 || k.Epoch != 0 || k.Life != 0 {
		p.rare = &rare{k.Former, k.ExpiresAtMs, k.RevokedAtMs, k.Generation, k.Epoch, k.Life}
	}
	return p
}

// unpack sets all of a key's stored fields, and allocates nothing.
func (p *packedKey) unpack(k *Key) {
	k.Hash, k.Disabled, k.CreatedAtMs = p.hash, p.disabled, p.createdAtMs
	k.ID, k.Prefix, k.Name, k.Metadata = p.id(), p.text[p.idEnd:p.prefixEnd], p.text[p.prefixEnd:p.nameEnd], p.text[p.nameEnd:]
	t, r := p.terms, p.rare
	k.Keyspace, k.Tier, k.CreatedBy, k.CreatedByName = t.keyspace, t.tier, t.createdBy, t.createdByName
	k.Limits, k.Scopes, k.AllowedIPs = t.limits, t.scopes, t.allowedIPs
	k.Former, k.ExpiresAtMs, k.RevokedAtMs, k.Generation, k.Epoch, k.Life = r.former, r.expiresAtMs, r.revokedAtMs, r.generation, r.epoch, r.life
	if k.owner, k.Owner = p.owner, ""; p.owner != nil {
		k.Owner = p.owner.Owner
	}
}

func (p *packedKey) id() string { return p.text[:p.idEnd] }

// has reports whether a secret is, or was, the key's.
func (p *packedKey) has(secret *Hash) bool {
	return p.hash == *secret || findFormer(p.rare.former, secret) != nil
}

// termsCache holds recent terms by their digest. A newcomer takes the place of
// what it collides with, so keys that are all different cannot fill it for good.
type termsCache [4096]*terms

func (s *State) shareTerms(k *Key) *terms {
	digest := maphash.Comparable(tagSeed, [...]string{k.Keyspace, k.Tier, k.CreatedBy, k.CreatedByName})
	digest = fold(fold(fold(digest, k.Limits), k.Scopes), k.AllowedIPs)
	place := &s.terms[digest%uint64(len(s.terms))]
	if t := *place; t == nil || !t.areOf(k) {
		*place = &terms{s.intern(k.Keyspace), s.intern(k.Tier), s.intern(k.CreatedBy), k.CreatedByName, k.Limits, k.Scopes, k.AllowedIPs}
	}
	return *place
}

func fold[T comparable](digest uint64, items []T) uint64 {
	for _, item := range items {
		digest = digest*31 + maphash.Comparable(tagSeed, item)
	}
	return digest
}

func (t *terms) areOf(k *Key) bool {
	return t.keyspace == k.Keyspace && t.tier == k.Tier && t.createdBy == k.CreatedBy && t.createdByName == k.CreatedByName &&
		slices.Equal(t.limits, k.Limits) && slices.Equal(t.scopes, k.Scopes) && slices.Equal(t.allowedIPs, k.AllowedIPs)
}
