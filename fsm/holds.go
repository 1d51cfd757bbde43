package fsm

import (
	"bytes"
	"cmp"
	"container/heap"
	"hash/maphash"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// hold is an estimate that is set aside until its true amounts are known.
type hold struct {
	_          struct{} `cbor:",toarray"`
	ID         limiter.ID
	Key, Owner limiter.Subject // the owner that the key had then, if any
	TakenMs    int64
	// StatementMs is the start of the statement that it keeps open.
	StatementMs    int64
	ExpiresAtMs    int64
	Cost           int64
	Units          limiter.Amounts
	Stakes         []stake
	CancelOnExpiry bool

	place int32 // in holds.byExpiry
}

// stake names a ledger that a hold takes from. A hold keeps its own list, because
// its key's limits and periods may be others by the time that it closes.
type stake struct {
	_      struct{} `cbor:",toarray"`
	Shared bool     // the owner's
	Ledger ledgerID
}

func (h *hold) subjectOf(st stake) limiter.Subject {
	if st.Shared {
		return h.Owner
	}
	return h.Key
}

// payer is who has the hold in its share of the room.
func payer(key, owner limiter.Subject) limiter.Subject { return cmp.Or(owner, key) }

func compareHolds(a, b *hold) int {
	if a.ExpiresAtMs != b.ExpiresAtMs {
		return cmp.Compare(a.ExpiresAtMs, b.ExpiresAtMs)
	}
	return bytes.Compare(a.ID[:], b.ID[:])
}

// holds are the open ones. The zero value is ready.
type holds struct {
	byID     map[limiter.ID]*hold
	byExpiry expiries
	// stakes lets the holds of one plan and one day share a list.
	stakes [256][]stake
}

// add copies the hold's stakes.
func (t *holds) add(h *hold) {
	var digest uint64
	for _, st := range h.Stakes {
		digest = digest*31 + maphash.String(tagSeed, st.Ledger.Name) + uint64(st.Ledger.Period)
	}
	shared := &t.stakes[digest%uint64(len(t.stakes))]
	if !slices.Equal(*shared, h.Stakes) {
		*shared = append([]stake(nil), h.Stakes...)
	}
	if h.Stakes = *shared; t.byID == nil {
		t.byID = map[limiter.ID]*hold{}
	}
	t.byID[h.ID] = h
	heap.Push(&t.byExpiry, h)
}

func (t *holds) remove(h *hold) {
	delete(t.byID, h.ID)
	if heap.Remove(&t.byExpiry, int(h.place)); len(t.byID) == 0 && cap(t.byExpiry) > partLength {
		t.byID, t.byExpiry = nil, nil // a map never gives its buckets back
	}
}

// due returns a hold that has run out by a time, or nil.
func (t *holds) due(nowMs int64) *hold {
	if len(t.byExpiry) > 0 && t.byExpiry[0].ExpiresAtMs <= nowMs {
		return t.byExpiry[0]
	}
	return nil
}

// expiries is a heap, with the soonest first.
type expiries []*hold

func (e expiries) Len() int           { return len(e) }
func (e expiries) Less(i, j int) bool { return compareHolds(e[i], e[j]) < 0 }

func (e expiries) Swap(i, j int) {
	e[i], e[j] = e[j], e[i]
	e[i].place, e[j].place = int32(i), int32(j)
}

func (e *expiries) Push(h any) {
	h.(*hold).place = int32(len(*e))
	*e = append(*e, h.(*hold))
}

func (e *expiries) Pop() any {
	last := len(*e) - 1
	(*e)[last], *e = nil, (*e)[:last]
	return nil
}

// ledgerID names one of a subject's ledgers. With the window Concurrent, it
// stands for its open holds that name a unit, or with no name, for all of them.
type ledgerID struct {
	_      struct{} `cbor:",toarray"`
	Name   string
	Window limiter.Window
	Period int32
}

func idOf(l *limiter.Ledger) ledgerID {
	return ledgerID{Name: l.Name, Window: l.Window, Period: l.Period}
}

func ledgerOf(r *limiter.Rule) ledgerID {
	if !r.Window.HasLedger() {
		return ledgerID{Name: r.Unit(), Window: limiter.Concurrent}
	}
	return ledgerID{Name: r.LedgerName(), Window: r.Window, Period: r.Period}
}

// reserve is the sum of the open holds' stakes in one ledger. It is kept beside
// the ledger, and so outlives a reset.
type reserve struct {
	_      struct{} `cbor:",toarray"`
	Ledger ledgerID
	Amount int64
}

// Held is what open holds have set aside of a limit. For one that is no quota, it is their number.
func (u *Usage) Held(r *limiter.Rule) int64 {
	if u.More == nil || len(u.More.Reserved) == 0 {
		return 0
	}
	return u.reserved(ledgerOf(r))
}

// OpenHolds counts them.
func (u *Usage) OpenHolds() int64 { return u.reserved(ledgerID{Window: limiter.Concurrent}) }

func (u *Usage) reserved(id ledgerID) int64 {
	if u.More != nil {
		for _, r := range u.More.Reserved {
			if r.Ledger == id {
				return r.Amount
			}
		}
	}
	return 0
}

// reserve changes a draft's reserve by an amount.
func (u *Usage) reserve(id ledgerID, amount int64) {
	more := u.more()
	if u.takes(ownReserves) {
		more.Reserved = slices.Clone(more.Reserved)
	}
	i := slices.IndexFunc(more.Reserved, func(r reserve) bool { return r.Ledger == id })
	if i < 0 {
		i, more.Reserved = len(more.Reserved), append(more.Reserved, reserve{Ledger: id})
	}
	if more.Reserved[i].Amount = limiter.Sum(more.Reserved[i].Amount, amount); more.Reserved[i].Amount <= 0 {
		more.Reserved = slices.Delete(more.Reserved, i, i+1)
	}
}
