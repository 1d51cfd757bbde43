package fsm

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/keytoll/keytoll/fsm/internal/usage"
	"github.com/keytoll/keytoll/limiter"
)

// The most packs of one owner: those that are active, and with them those that are still remembered.
const (
	maxActivePacks = 100
	maxKeptPacks   = 2_500
)

// PackName names one of an owner's packs.
type PackName struct {
	Owner OwnerName `cbor:"1,keyasint"`
	ID    string    `cbor:"2,keyasint"`
}

// PutPack adds a pack, unless the owner has had it already.
type PutPack struct {
	Name        PackName `cbor:"1,keyasint"`
	Limit       string   `cbor:"2,keyasint"`
	Amount      int64    `cbor:"3,keyasint"`
	ExpiresAtMs int64    `cbor:"4,keyasint,omitempty"`
}

// PackStatus says whether a pack can pay, or why not.
type PackStatus string

// The statuses.
const (
	PackActive  PackStatus = "active"
	PackSpent   PackStatus = "spent"
	PackExpired PackStatus = "expired"
	PackVoid    PackStatus = "void"
)

// Pack is an extra amount on one of an owner's quotas, at one moment.
type Pack struct {
	ID, Limit, Unit          string
	Amount, Used, Lost       int64
	Remaining                int64 // 0 unless it is active
	CreatedAtMs, ExpiresAtMs int64
	Status                   PackStatus
	// Number rises with each that the owner gets, and Ledger is what a rule's Packs.Next names it by.
	Number uint64
	Ledger string
}

func limitOf(p *usage.Pack) limiter.Limit { return usage.LedgerID{Name: p.Quota}.Rule(0).Limit }

func packAt(u *usage.Usage, p *usage.Pack, nowMs int64) Pack {
	account, limit := u.Account(p), limitOf(p)
	pack := Pack{
		ID: p.ID, Limit: limit.Name, Unit: limit.Unit(), Amount: p.Amount, Used: account.Used, Lost: account.Lost,
		CreatedAtMs: p.CreatedAtMs, ExpiresAtMs: p.ExpiresAtMs, Number: p.Number(), Ledger: p.Ledger,
	}
	switch left := account.Remaining(p.Amount); {
	case p.VoidedAtMs != 0 && account.Used < p.Amount:
		pack.Status = PackVoid
	case left == 0:
		pack.Status = PackSpent
	case !p.Admits(nowMs):
		pack.Status = PackExpired
	default:
		pack.Status, pack.Remaining = PackActive, left
	}
	return pack
}

// Packs lists all that the owner has or is remembered to have had, oldest first.
func (r *OwnerRecord) Packs(nowMs int64) []Pack {
	u := r.Usage().part()
	all := slices.Concat(u.Packs().Open, u.Packs().Ended)
	slices.SortFunc(all, func(a, b *usage.Pack) int { return cmp.Compare(a.Number(), b.Number()) })
	return convert(all, func(p *usage.Pack) Pack { return packAt(u, p, nowMs) })
}

func packRecord(p *usage.Pack) record {
	return record{{"limit", quote(limitOf(p).Name)}, {"amount", strconv.FormatInt(p.Amount, 10)}, {"expiresAt", moment(p.ExpiresAtMs)}, {"voidedAt", moment(p.VoidedAtMs)}}
}

// findPack returns the usage of the pack's owner too. It is empty if there is no such owner.
func (s *State) findPack(name PackName) (*usage.Usage, *usage.Pack) {
	o := s.records.findOwner(name.Owner)
	if o == nil {
		return new(usage.Usage), nil
	}
	u := s.Policy().readUsage(payer{owner: o}, usage.Drafted, new(usage.Buffer))
	return &u, u.Packs().Find(func(p *usage.Pack) bool { return p.ID == name.ID })
}

func packEvent(action string, name PackName) Result {
	event := ownerEvent(action, name.Owner)
	event.Target = name.ID
	return Result{Event: event}
}

func (tx *txn) putPack(c *PutPack) Result {
	if _, fault := tx.ownersKeyspace(c.Name.Owner); fault != nil {
		return refuse(fault)
	}
	u, earlier := tx.findPack(c.Name)
	if earlier != nil && limitOf(earlier).Name == c.Limit && earlier.Amount == c.Amount && earlier.ExpiresAtMs == c.ExpiresAtMs {
		return Result{}
	} else if earlier != nil {
		return refuse(Faultf(FaultConflict, "the owner has a pack of this id with another limit, amount or expiry; give each pack its own id"))
	}
	o := tx.records.findOwner(c.Name.Owner)
	quota, fault := tx.checkPack(c, cmp.Or(o, &owner{OwnerName: c.Name.Owner}), u)
	if fault == nil && o == nil {
		fault = tx.records.checkRoom(1)
	}
	if fault != nil {
		return refuse(fault)
	}
	if o = tx.records.ensureOwner(c.Name.Owner); !o.exists() { // a payment may come before the first key
		tx.publishSettings(o, new(OwnerSettings))
	}
	tx.edit(o.subject()).AddPack(usage.Pack{ID: c.Name.ID, Quota: quota, Amount: c.Amount, ExpiresAtMs: c.ExpiresAtMs, CreatedAtMs: tx.nowMs})
	tx.watchPacks(o)
	return packEvent("pack.put", c.Name)
}

// checkPack returns the ledger's name of the quota that a new pack is for.
func (tx *txn) checkPack(c *PutPack, o *owner, u *usage.Usage) (quota string, _ *Fault) {
	rules, _ := tx.Policy().ownerRules(nil, o, tx.nowMs, usage.Drafted)
	i := slices.IndexFunc(rules, func(r limiter.Rule) bool { return r.Name == c.Limit && r.Window.HasLedger() })
	active := 0
	for _, p := range u.Packs().Open {
		if packAt(u, p, tx.nowMs).Status == PackActive {
			active++
		}
	}
	switch {
	case i < 0:
		return "", Faultf(FaultInvalid, "limit: neither the owner nor its plan has a quota called %.64q; give it one first, of size 0 if it is all prepaid", c.Limit)
	case c.ExpiresAtMs != 0 && c.ExpiresAtMs <= tx.nowMs:
		return "", Faultf(FaultInvalid, "expiresAt: it is in the past; give a later time, or none")
	case c.Amount < 1 || c.Amount > limiter.MaxAmount-rules[i].Size:
		return "", Faultf(FaultInvalid, "amount: give at least 1; the limit is %d with its packs, and must stay within %d", rules[i].Size, limiter.MaxAmount)
	case active >= maxActivePacks:
		return "", Faultf(FaultConflict, "the owner has %d active packs, which is the most; void one, or wait until one is spent", maxActivePacks)
	case len(u.Packs().Open)+len(u.Packs().Ended) >= maxKeptPacks:
		return "", Faultf(FaultConflict, "the owner has %d packs that are active or ended in the last 90 days, which is the most; sell larger ones", maxKeptPacks)
	}
	return rules[i].LedgerName(), nil
}

// voidPack marks one that is spent too, since a refund would bring it back. That takes nothing away, so it is no event.
func (tx *txn) voidPack(name PackName) Result {
	u, p := tx.findPack(name)
	if p == nil {
		return refuse(Faultf(FaultNotFound, "the owner has no pack of this id"))
	}
	if p.VoidedAtMs != 0 || p.ExpiresAtMs != 0 && p.ExpiresAtMs <= tx.nowMs {
		return Result{}
	}
	o, isSpent := tx.records.findOwner(name.Owner), u.Account(p).Used >= p.Amount
	if tx.edit(o.subject()).VoidPack(p.Ledger, max(tx.nowMs, 1)); isSpent {
		return Result{}
	}
	tx.watch(o.subject())
	return packEvent("pack.void", name)
}

// A pack expires by the clock, with no entry. So that an alert need not wait for a
// request, the owners are listed by their next expiry, and Settles look at them then.

// dueEntry sorts by time, to the second, and has the owner's serial number.
func dueEntry(o *owner, dueMs int64) int64 {
	return (dueMs+999)/1000*limiter.MaxSerial + int64(o.serial)
}

func (r *records) movePacksDue(o *owner, fromMs, toMs int64) {
	if fromMs != 0 {
		r.packsDue.Remove(dueEntry(o, fromMs))
	}
	if toMs != 0 {
		r.packsDue.Add(dueEntry(o, toMs))
	}
}

// watchPacks looks at an owner's alerts now, and again at its next expiry.
func (tx *txn) watchPacks(o *owner) {
	d := tx.edit(o.subject())
	wasMs := d.Packs().DueMs
	d.SetDue(tx.nowMs)
	tx.records.movePacksDue(o, wasMs, d.Packs().DueMs)
	tx.watch(o.subject())
}

// expireSome reports whether more are due.
func (tx *txn) expireSome() bool {
	const step = 128
	due := &tx.records.packsDue
	for n := 0; due.Len() > 0 && due.First()/limiter.MaxSerial*1000 <= tx.nowMs; n++ {
		if n == step {
			return true
		}
		tx.watchPacks(tx.records.owners.At(uint32(due.First() % limiter.MaxSerial)))
	}
	return false
}
