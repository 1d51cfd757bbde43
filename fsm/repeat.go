package fsm

import (
	"cmp"
	"crypto/sha256"
)

const (
	// maxRepeats is how many idempotency keys are remembered at a time.
	maxRepeats = 1_000_000
	repeatMs   = 24 * 60 * 60 * 1000
)

// Repeat makes a create or a rotation safe to ask for again. The first secret
// is not stored, so a repeat replaces it.
type Repeat struct {
	Key     [16]byte `cbor:"1,keyasint"` // a digest of the idempotency key
	Request [16]byte `cbor:"2,keyasint"` // and of what was asked for
	// Attempt keeps a delayed try from replacing the secret that a later one showed.
	Attempt uint32 `cbor:"3,keyasint,omitempty"`
}

// issue records the secret that the latest attempt was given.
type issue struct {
	_       struct{} `cbor:",toarray"`
	ID      [16]byte // of the caller and its idempotency key
	Request [16]byte
	Attempt uint32
	AtMs    int64
	Serial  uint32
	Secret  [8]byte // the head of its hash
}

// repeats is a queue, oldest first. A repeat appends a new issue for the same id.
type repeats struct {
	span  string // how long it remembers, in words
	queue []*issue
	byID  map[[16]byte]*issue
}

func (r *repeats) add(i *issue) {
	if r.byID == nil {
		r.byID = map[[16]byte]*issue{}
	}
	r.queue = append(r.queue, i)
	r.byID[i.ID] = i
}

// expire forgets what was issued up to a time.
func (r *repeats) expire(untilMs int64) {
	for len(r.queue) > 0 && r.queue[0].AtMs <= untilMs {
		if oldest := r.queue[0]; r.byID[oldest.ID] == oldest {
			delete(r.byID, oldest.ID)
		}
		r.queue = r.queue[1:]
	}
}

func issueID(by authority, r *Repeat) [16]byte {
	sum := sha256.Sum256(append(r.Key[:16:16], by.Name...))
	return [16]byte(sum[:16])
}

// find returns the earlier issue of a request, if it came after a time.
func (r *repeats) find(by authority, request *Repeat, afterMs int64) *issue {
	if request != nil {
		if earlier := r.byID[issueID(by, request)]; earlier != nil && earlier.AtMs > afterMs {
			return earlier
		}
	}
	return nil
}

func (r *repeats) checkRoom(request *Repeat) *Fault {
	if request != nil && len(r.queue) >= maxRepeats {
		return Faultf(FaultConflict, "Idempotency-Key: %d were used in the last %s, which is the most; wait, or leave it out", maxRepeats, r.span)
	}
	return nil
}

func reusedIdempotencyKey() *Fault {
	return Faultf(FaultInvalid, "Idempotency-Key: it was used for a different request; use a new one")
}

func (s *State) remember(by authority, r *Repeat, k *Key) {
	if r != nil {
		s.repeats.add(&issue{ID: issueID(by, r), Request: r.Request, Attempt: r.Attempt, AtMs: s.nowMs, Serial: k.serial, Secret: [8]byte(k.Hash[:8])})
	}
}

// repeat answers a request that was carried out before, and reports whether this is one.
func (s *State) repeat(by authority, r *Repeat, hash *Hash, prefix string) (Result, bool) {
	earlier := s.repeats.find(by, r, s.nowMs-repeatMs)
	if earlier == nil {
		return Result{}, false
	}
	k, fault := s.slots.load(earlier.Serial, new(Key)), Faultf(FaultConflict, "Idempotency-Key: its key has been purged since; use a new one")
	if k != nil {
		k, fault = s.target(by, k.ID)
	}
	switch {
	case earlier.Request != r.Request:
		fault = reusedIdempotencyKey()
	case fault != nil:
	case r.Attempt != 0 && r.Attempt < earlier.Attempt:
		fault = Faultf(FaultConflict, "Idempotency-Attempt: attempt %d has already been answered", earlier.Attempt)
	case earlier.Secret != [8]byte(k.Hash[:8]):
		fault = Faultf(FaultConflict, "Idempotency-Key: its key has been rotated since; use a new one")
	default:
		fault = cmp.Or(s.checkSecretRoom(k, hash), s.repeats.checkRoom(r))
	}
	if fault != nil {
		return refuse(fault), true
	}
	s.replaceSecret(k, hash, prefix, 0)
	s.remember(by, r, k)
	return keyResult("key.reissue", k, []string{"key"}), true
}
