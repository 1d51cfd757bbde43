package fsm

import (
	"hash/fnv"
	"slices"
	"strconv"

	"github.com/keytoll/keytoll/limiter"
)

const (
	// MaxRemembered is the room for open holds, closed ones and request ids together.
	MaxRemembered = 5_000_000
	// OwnerShares is how many owners it takes to fill it. A key with no owner counts as one.
	OwnerShares = 4
	memoMs      = 10 * 60 * 1000
)

// memo is what is kept of a request id or of a hold that has ended, to answer a
// repeat. It has no pointer, so that millions cost the garbage collector nothing.
type memo struct {
	_          struct{} `cbor:",toarray"`
	ID         limiter.ID
	AtMs       int64
	Key, Owner limiter.Subject
	Hold       limiter.ID // that a request took
	// Number is when that hold expires, or for a hold, its estimate of the cost.
	Number int64
	// Digests are of the amounts that a repeat may give.
	Digests [3]uint32
	Verb    limiter.Verb
	Expired bool
}

func digest(cost int64, units limiter.Amounts, withHold bool) uint32 {
	text := strconv.AppendBool(strconv.AppendInt(make([]byte, 0, 64), cost, 36), withHold)
	for _, u := range units {
		text = strconv.AppendInt(append(append(append(text, ' '), u.Unit...), ' '), u.Amount, 36)
	}
	sum := fnv.New32a()
	_, _ = sum.Write(text)
	return sum.Sum32()
}

// memos is a queue, oldest first. It is in pages that are only appended to, so
// that growing copies nothing and a snapshot can share them. The zero value is ready.
type memos struct {
	pages [][]memo
	// Memos are numbered as they come. The numbers may wrap.
	first, oldest uint32 // of the first page's first, and of the first that is kept
	byID          map[limiter.ID]uint32
}

func (m *memos) at(number uint32) *memo {
	i := number - m.first
	return &m.pages[i/partLength][i%partLength]
}

func (m *memos) find(id limiter.ID) *memo {
	if number, found := m.byID[id]; found {
		return m.at(number)
	}
	return nil
}

func (m *memos) add(latest *memo) {
	if m.byID == nil {
		m.byID = map[limiter.ID]uint32{}
	}
	if n := len(m.pages); n == 0 || len(m.pages[n-1]) == partLength {
		m.pages = append(m.pages, make([]memo, 0, partLength))
	}
	last := len(m.pages) - 1
	m.byID[latest.ID] = m.first + uint32(last*partLength+len(m.pages[last]))
	m.pages[last] = append(m.pages[last], *latest)
}

// dropOldest returns nil unless the oldest is from a time or before.
func (m *memos) dropOldest(untilMs int64) *memo {
	if len(m.byID) == 0 || m.at(m.oldest).AtMs > untilMs {
		return nil
	}
	oldest := m.at(m.oldest)
	delete(m.byID, oldest.ID)
	switch m.oldest++; {
	case len(m.byID) == 0:
		*m = memos{} // a map never gives its buckets back
	case m.oldest-m.first == partLength:
		m.pages[0], m.pages, m.first = nil, m.pages[1:], m.oldest
	}
	return oldest
}

// capture returns pages that later commands leave alone.
func (m *memos) capture() [][]memo {
	pages := slices.Clone(m.pages)
	if len(pages) > 0 {
		pages[0] = pages[0][m.oldest-m.first:]
	}
	return pages
}

// room counts what each payer has among the holds and the memos.
type room struct {
	size, used int
	byPayer    map[limiter.Subject]int32
}

// check rules on a payer's asking for more.
func (r *room) check(payer limiter.Subject, more int) limiter.Ruling {
	switch {
	case more > 0 && int(r.byPayer[payer])+more > r.size/OwnerShares:
		return limiter.NoRoomLeft
	case r.used+more > r.size:
		return limiter.NoRoom
	}
	return limiter.Done
}

func (r *room) count(payer limiter.Subject, n int) {
	if r.byPayer == nil {
		r.byPayer = map[limiter.Subject]int32{}
	}
	r.used += n
	if r.byPayer[payer] += int32(n); r.byPayer[payer] == 0 {
		delete(r.byPayer, payer)
	}
}

func (s *State) keepMemo(m *memo) {
	s.memos.add(m)
	s.room.count(payer(m.Key, m.Owner), 1)
}

func (s *State) keepHold(h *hold) {
	s.holds.add(h)
	s.room.count(payer(h.Key, h.Owner), 1)
}
