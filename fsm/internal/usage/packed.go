package usage

import (
	"bytes"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// Packed is one version of a Usage as the state holds it. Quiet keys' usages differ
// only in a few numbers, so it keeps the low half of each of those, and shares the rest.
type Packed struct {
	shared  *common
	earlier *PackedDays // shared with the version before, until the day ends
	details *Details

	lastUsedMs, admitted, refused low
	used                          [fewLedgers]low
}

// low is the lower half of an int64.
type low uint32

// take moves a number's lower half out of it.
func take(n *int64) low {
	half := low(*n)
	*n -= int64(half)
	return half
}

// fewLedgers covers a daily and a monthly quota, and the day that has just ended.
// A longer list keeps its own numbers.
const fewLedgers = 3

// Buffer is where a reader unpacks ledgers, usually on its stack.
type Buffer [fewLedgers]limiter.Ledger

// common is what many usages may have in common: all but the lower halves.
type common struct {
	moment
	ledgers []limiter.Ledger
	first   [1]limiter.Ledger // most subjects have one, and this saves them a cache miss
}

type moment struct {
	lastUsedMs int64
	latest     DayCount
}

// Unpack allocates nothing. The result must not be written into.
func (p *Packed) Unpack(buffer *Buffer) Usage {
	if p == nil {
		return Usage{}
	}
	c := p.shared
	u := Usage{Ledgers: c.ledgers, LastUsedMs: c.lastUsedMs + int64(p.lastUsedMs), Latest: c.latest, Earlier: p.days(), Details: p.details}
	u.Latest.Admitted += int64(p.admitted)
	u.Latest.Refused += int64(p.refused)
	if n := len(c.ledgers); 0 < n && n <= fewLedgers {
		u.Ledgers = buffer[:n]
		for i := range n {
			buffer[i] = c.ledgers[i]
			buffer[i].Used += int64(p.used[i])
		}
	}
	return u
}

func (p *Packed) days() PackedDays {
	if p.earlier == nil {
		return nil
	}
	return *p.earlier
}

// store publishes a usage. It spoils u's ledgers, and keeps no pointer to them.
func (tx *Tx) store(c *Cell, u *Usage) {
	at := moment{u.LastUsedMs, u.Latest}
	p := &Packed{details: tx.details.share(u.Details), lastUsedMs: take(&at.lastUsedMs), admitted: take(&at.latest.Admitted), refused: take(&at.latest.Refused)}
	if old := c.current.Load(); old != nil && bytes.Equal(old.days(), u.Earlier) {
		p.earlier = old.earlier
	} else if len(u.Earlier) > 0 {
		p.earlier = new(u.Earlier)
	}
	if len(u.Ledgers) <= fewLedgers {
		for i := range u.Ledgers {
			p.used[i] = take(&u.Ledgers[i].Used)
		}
	}
	p.shared = tx.commons.share(at, u.Ledgers)
	c.current.Store(p)
}

// commonCache holds recent ones by their digest. A newcomer takes the place of
// what it collides with, so those that are all different cannot fill it for good.
type commonCache [4096]*common

func (c *commonCache) share(at moment, ledgers []limiter.Ledger) *common {
	var digest uint64
	mix := func(n uint64) { digest = (digest ^ digest>>29 ^ n) * 0x9e3779b97f4a7c15 }
	mix(uint64(at.lastUsedMs + int64(at.latest.Day)))
	for i := range ledgers {
		l := &ledgers[i]
		for _, letter := range []byte(l.Name) {
			mix(uint64(letter))
		}
		mix(uint64(l.Period))
		mix(uint64(l.Used + l.Lost + l.RecalledAtMs))
		for _, h := range l.Held {
			mix(h.Boot + uint64(h.Amount))
		}
	}
	place := &c[digest>>32%uint64(len(c))]
	if *place == nil || (*place).moment != at || !slices.EqualFunc((*place).ledgers, ledgers, areAlike) {
		made := &common{moment: at}
		if *place = made; len(ledgers) > 0 {
			made.ledgers = slices.Clip(append(made.first[:0], ledgers...))
		}
	}
	return *place
}

func areAlike(a, b limiter.Ledger) bool {
	return a.Name == b.Name && a.Window == b.Window && a.Period == b.Period && a.Used == b.Used && a.Lost == b.Lost &&
		a.RecalledAtMs == b.RecalledAtMs && slices.Equal(a.Held, b.Held)
}

// detailsCache is like commonCache, for details that say only where periods end. A change
// of cycle gives those to every key of a keyspace, and they are the same for most.
type detailsCache [256]*Details

func (c *detailsCache) share(d *Details) *Details {
	if d == nil || !d.areOnlyPeriods() {
		return d
	}
	digest := d.CaughtUp
	for _, e := range d.Extended {
		digest = digest*31 + uint64(e.Period) + uint64(e.EndMs/minuteMs) + uint64(len(e.Name))
	}
	place := &c[digest*0x9e3779b97f4a7c15>>56]
	if *place == nil || (*place).CaughtUp != d.CaughtUp || !slices.Equal((*place).Extended, d.Extended) {
		*place = d
	}
	return *place
}

func (d *Details) areOnlyPeriods() bool {
	return d.Rare != nil && d.Epoch == 0 && d.Generation == 0 && d.LastRefusal == nil && d.Options == nil && len(d.Days)+len(d.Book.Open)+len(d.Book.Closed)+len(d.Held)+len(d.Alerted)+len(d.Shortages) == 0
}
