package usage

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/keytoll/keytoll/limiter"
)

// packsKeptMs is how long a pack is remembered after it has ended, so that a repeat adds nothing.
const packsKeptMs = 90 * 24 * hourMs

// Packs are an owner's. Readers share the lists and the packs, so a change replaces them.
type Packs struct {
	// Open are in the order in which they pay. One stays open until no node and no hold has any of it.
	Open []*Pack `cbor:"1,keyasint,omitempty"`
	// Ended are in the order in which they ended.
	Ended []*Pack `cbor:"2,keyasint,omitempty"`
	// Paid is how much of each period's Used came from packs.
	Paid  []held `cbor:"3,keyasint,omitempty"`
	Count uint64 `cbor:"4,keyasint,omitempty"` // of all that were ever added
	// DueMs is when to look for one that has expired, or 0.
	DueMs int64 `cbor:"5,keyasint,omitempty"`
}

// Pack is an extra amount on one quota.
type Pack struct {
	ID          string `cbor:"1,keyasint"`
	Quota       string `cbor:"2,keyasint"` // the name of its ledgers, which has the unit
	Amount      int64  `cbor:"3,keyasint"`
	ExpiresAtMs int64  `cbor:"4,keyasint,omitempty"`
	CreatedAtMs int64  `cbor:"5,keyasint"`
	VoidedAtMs  int64  `cbor:"6,keyasint,omitempty"`
	// Ledger names its own, which says what it has paid while it is open.
	Ledger string `cbor:"7,keyasint"`

	// These are set when it ends.
	EndedAtMs int64 `cbor:"8,keyasint,omitempty"`
	Used      int64 `cbor:"9,keyasint,omitempty"`
	Lost      int64 `cbor:"10,keyasint,omitempty"`
}

func packLedger(name string) LedgerID { return LedgerID{Name: name, Window: limiter.Total} }

// Admits reports whether it may pay for new requests at a time.
func (p *Pack) Admits(nowMs int64) bool {
	return p.VoidedAtMs == 0 && p.EndedAtMs == 0 && (p.ExpiresAtMs == 0 || nowMs < p.ExpiresAtMs)
}

// Packs must not be written into.
func (u *Usage) Packs() *Packs { return &u.options().Packs }

// Find returns the pack that matches, or nil.
func (p *Packs) Find(matches func(*Pack) bool) *Pack {
	for _, list := range [...][]*Pack{p.Open, p.Ended} {
		if i := slices.IndexFunc(list, matches); i >= 0 {
			return list[i]
		}
	}
	return nil
}

// Of returns the pack that has a ledger, or nil.
func (p *Packs) Of(ledger string) *Pack {
	return p.Find(func(pack *Pack) bool { return pack.Ledger == ledger })
}

// Account is a pack's ledger, whether it is open or not.
func (u *Usage) Account(p *Pack) limiter.Ledger {
	if p.EndedAtMs != 0 {
		return limiter.Ledger{Used: p.Used, Lost: p.Lost}
	}
	return u.Ledger(packLedger(p.Ledger))
}

// addPacks adds them to a rule that has been balanced without them. gone and held are of its period.
func (u *Usage) addPacks(r *limiter.Rule, gone, held int64, cycle *limiter.Cycle, nowMs int64) {
	id, own, packs := LedgerOf(r), r.Size, limiter.Packs{}
	r.Size += amountOf(u.Packs().Paid, id)
	for _, p := range u.Packs().Open {
		if p.Quota != id.Name || !p.Admits(nowMs) {
			continue
		}
		l := u.Account(p)
		left := l.Remaining(p.Amount)
		onHold := min(u.heldOf(packLedger(p.Ledger)), left)
		if packs.Next == "" && r.Size <= gone+held && left > onHold {
			packs.Next, packs.NextLeft = p.Ledger, left
		}
		if packs.Left, packs.OnHold = packs.Left+left, packs.OnHold+onHold; packs.Held == nil {
			packs.Held = l.Held
		} else if len(l.Held) > 0 {
			packs.Held = slices.Concat(packs.Held, l.Held)
		}
	}
	if packs.Left > 0 { // a pack does not pay for what was used before it came
		r.Size = max(r.Size, gone+held)
	}
	if packs.Next != "" {
		endMs := cycle.Span(limiter.Month, nowMs).EndMs
		packs.LastMinute = int32((min(endMs, cmp.Or(r.ResetAtMs, endMs)) - 1) / minuteMs)
	}
	r.OnHold = min(held, max(r.Size-gone, 0)) + packs.OnHold
	r.Remaining = max(r.Size-gone, 0) + packs.Left - r.OnHold
	r.Size += packs.Left
	packs.Added = r.Size - own
	r.Packs = packs
}

// inOrder puts the earliest expiry first, none last, and then the oldest.
func inOrder(a, b *Pack) int {
	return cmp.Or(cmp.Compare(cmp.Or(a.ExpiresAtMs, math.MaxInt64), cmp.Or(b.ExpiresAtMs, math.MaxInt64)), cmp.Compare(a.Number(), b.Number()))
}

// Number rises with each pack that an owner gets.
func (p *Pack) Number() uint64 {
	n, _ := strconv.ParseUint(strings.TrimPrefix(p.Ledger, limiter.PackMark), 10, 64) // AddPack wrote it
	return n
}

// AddPack adds one, and names its ledger.
func (d *Draft) AddPack(p Pack) {
	packs := &d.editOptions().Packs
	packs.Count++
	p.Quota, p.Ledger = d.names.Share(p.Quota), limiter.PackMark+strconv.FormatUint(packs.Count, 10)
	d.replacePack(nil, &p)
}

// VoidPack keeps one from admitting anything more, even if it has ended and a refund opens it again.
func (d *Draft) VoidPack(ledger string, nowMs int64) {
	packs := &d.editOptions().Packs
	for _, list := range [...]*[]*Pack{&packs.Open, &packs.Ended} {
		if i := slices.IndexFunc(*list, func(p *Pack) bool { return p.Ledger == ledger }); i >= 0 {
			voided := *(*list)[i]
			voided.VoidedAtMs, *list = nowMs, slices.Clone(*list)
			(*list)[i] = &voided
		}
	}
}

// replacePack takes out a pack, if it is not nil, and puts in another.
func (d *Draft) replacePack(old, next *Pack) {
	packs, isOld := &d.editOptions().Packs, func(p *Pack) bool { return p == old }
	if packs.Open = slices.DeleteFunc(slices.Clone(packs.Open), isOld); old != nil && old.EndedAtMs != 0 {
		packs.Ended = slices.DeleteFunc(slices.Clone(packs.Ended), isOld)
	}
	if next.EndedAtMs != 0 {
		packs.Ended = append(slices.Clip(packs.Ended), next)
		return
	}
	i, _ := slices.BinarySearchFunc(packs.Open, next, inOrder)
	packs.Open = slices.Insert(packs.Open, i, next)
}

// OpenPack returns a pack's ledger. One that has ended is opened again, for a late report or a refund.
func (d *Draft) OpenPack(p *Pack) *limiter.Ledger {
	l := d.Open(packLedger(p.Ledger), func(*limiter.Ledger) bool { return true })
	if p.EndedAtMs != 0 {
		open := *p
		l.Used, l.Lost, open.EndedAtMs, open.Used, open.Lost = p.Used, p.Lost, 0, 0, 0
		d.replacePack(p, &open)
	}
	return l
}

// SetDue sets DueMs to the next expiry after a time.
func (d *Draft) SetDue(nowMs int64) {
	packs := &d.editOptions().Packs
	packs.DueMs = 0
	if i := slices.IndexFunc(packs.Open, func(p *Pack) bool { return p.ExpiresAtMs > nowMs }); i >= 0 {
		packs.DueMs = packs.Open[i].ExpiresAtMs
	}
}

// isDone is false for a pack whose rest is lost, since that can be returned.
func (u *Usage) isDone(p *Pack, nowMs int64) bool {
	l := u.Account(p)
	return (l.Used >= p.Amount || !p.Admits(nowMs)) && len(l.Held) == 0 && u.heldOf(packLedger(p.Ledger)) == 0
}

func (u *Usage) hasOldPacks(nowMs int64) bool {
	packs := u.Packs()
	return len(packs.Ended) > 0 && packs.Ended[0].EndedAtMs+packsKeptMs < nowMs || slices.ContainsFunc(packs.Open, func(p *Pack) bool { return u.isDone(p, nowMs) })
}

// endPacks moves those that are done out of a decision's way, and forgets those that ended long ago.
func (d *Draft) endPacks(nowMs int64) {
	if !d.hasOldPacks(nowMs) {
		return
	}
	packs := &d.editOptions().Packs
	for len(packs.Ended) > 0 && packs.Ended[0].EndedAtMs+packsKeptMs < nowMs {
		packs.Ended = packs.Ended[1:]
	}
	for _, p := range packs.Open {
		if l, ended := d.Account(p), *p; d.isDone(p, nowMs) {
			ended.EndedAtMs, ended.Used, ended.Lost = max(nowMs, 1), l.Used, l.Lost
			d.replacePack(p, &ended)
			d.Ledgers = slices.DeleteFunc(d.Ledgers, func(l limiter.Ledger) bool { return l.Name == p.Ledger })
		}
	}
}
