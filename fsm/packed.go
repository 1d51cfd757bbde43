package fsm

import (
	"encoding/binary"
	"hash/maphash"
	"net/netip"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// packedKey is one version of a key as the state holds it, in about a quarter of
// a Key's memory. A change makes a new one, so readers need no lock.
type packedKey struct {
	// text is the hash; then as varints the time of creation, and the lengths
	// of the id, the prefix and the name; and then those three and the metadata.
	text      string
	owner     *owner
	lifecycle *lifecycle
}

// terms are the fields that many keys have in common.
type terms struct {
	keyspace, tier           string
	createdBy, createdByName string
	limits                   []limiter.Limit
	scopes                   []string
	allowedIPs               []netip.Prefix
	uneventful               lifecycle
}

// lifecycle is what has happened to a key since it was made, and when it expires. Most keys share their terms' uneventful one.
type lifecycle struct {
	terms                    *terms
	former                   []FormerSecret
	expiresAtMs, revokedAtMs int64
	generation, epoch, life  uint64
	disabled                 bool
}

// deadSince is when a key was revoked or expired, or 0 if it is neither.
func (l *lifecycle) deadSince(nowMs int64) int64 {
	if l.expiresAtMs != 0 && l.expiresAtMs <= nowMs && (l.revokedAtMs == 0 || l.expiresAtMs < l.revokedAtMs) {
		return l.expiresAtMs
	}
	return l.revokedAtMs
}

func (r *records) pack(k *Key) *packedKey {
	head := append(make([]byte, 0, 96), k.Hash[:]...)
	for _, n := range [...]int64{k.CreatedAtMs, int64(len(k.ID)), int64(len(k.Prefix)), int64(len(k.Name))} {
		head = binary.AppendUvarint(head, uint64(n))
	}
	t := r.shareTerms(k)
	p := &packedKey{text: string(head) + k.ID + k.Prefix + k.Name + k.Metadata, owner: k.owner, lifecycle: &t.uneventful}
	if len(k.Former) > 0 || k.ExpiresAtMs != 0 || k.RevokedAtMs != 0 || k.Generation != 0 || k.Epoch != 0 || k.Life != 0 || k.Disabled {
		p.lifecycle = &lifecycle{t, k.Former, k.ExpiresAtMs, k.RevokedAtMs, k.Generation, k.Epoch, k.Life, k.Disabled}
	}
	return p
}

// label is what a packedKey's text has after the hash.
type label struct {
	createdAtMs                int64
	id, prefix, name, metadata string
}

func (p *packedKey) label() label {
	createdAtMs, rest := cutVarint(p.text[len(Hash{}):])
	id, rest := cutVarint(rest)
	prefix, rest := cutVarint(rest)
	name, rest := cutVarint(rest)
	return label{int64(createdAtMs), rest[:id], rest[id:][:prefix], rest[id+prefix:][:name], rest[id+prefix+name:]}
}

// cutVarint is binary.Uvarint for a string that is known to be sound, and small enough to be inlined.
func cutVarint(text string) (n uint64, rest string) {
	for i := 0; ; i++ {
		if n |= uint64(text[i]&0x7f) << (7 * i & 63); text[i] < 0x80 {
			return n, text[i+1:]
		}
	}
}

// unpack sets all of a key's stored fields, and allocates nothing.
func (p *packedKey) unpack(k *Key) {
	l, r, t := p.label(), p.lifecycle, p.terms()
	copy(k.Hash[:], p.text)
	k.CreatedAtMs, k.ID, k.Prefix, k.Name, k.Metadata = l.createdAtMs, l.id, l.prefix, l.name, l.metadata
	k.Keyspace, k.Tier, k.CreatedBy, k.CreatedByName = t.keyspace, t.tier, t.createdBy, t.createdByName
	k.Limits, k.Scopes, k.AllowedIPs, k.Disabled = t.limits, t.scopes, t.allowedIPs, r.disabled
	k.Former, k.ExpiresAtMs, k.RevokedAtMs, k.Generation, k.Epoch, k.Life = r.former, r.expiresAtMs, r.revokedAtMs, r.generation, r.epoch, r.life
	if k.owner, k.Owner = p.owner, ""; p.owner != nil {
		k.Owner = p.owner.name().Owner
	}
}

func (p *packedKey) terms() *terms { return p.lifecycle.terms }

// is reports whether a secret is the key's current one.
func (p *packedKey) is(secret *Hash) bool { return p.text[:len(secret)] == string(secret[:]) }

func (p *packedKey) subject(serial uint32) limiter.Subject {
	return limiter.KeySubject(serial).InLife(p.lifecycle.life)
}

// has reports whether a secret is, or was, the key's.
func (p *packedKey) has(secret *Hash) bool {
	return p.is(secret) || findFormer(p.lifecycle.former, secret) != nil
}

// termsCache holds recent terms by their digest. A newcomer takes the place of
// what it collides with, so keys that are all different cannot fill it for good.
type termsCache [4096]*terms

func (r *records) shareTerms(k *Key) *terms {
	digest := maphash.Comparable(tagSeed, [...]string{k.Keyspace, k.Tier, k.CreatedBy, k.CreatedByName})
	digest = fold(fold(fold(digest, k.Limits), k.Scopes), k.AllowedIPs)
	place := &r.terms[digest%uint64(len(r.terms))]
	if t := *place; t == nil || !t.areOf(k) {
		t = &terms{r.names.Share(k.Keyspace), r.names.Share(k.Tier), r.names.Share(k.CreatedBy), k.CreatedByName, k.Limits, k.Scopes, k.AllowedIPs, lifecycle{}}
		t.uneventful.terms, *place = t, t
	}
	return *place
}

// shareUnits has amounts that will be kept share their units' names.
func (r *records) shareUnits(amounts limiter.Amounts) {
	for i := range amounts {
		amounts[i].Unit = r.names.Share(amounts[i].Unit)
	}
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
