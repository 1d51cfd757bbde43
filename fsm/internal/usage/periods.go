package usage

import (
	"slices"

	"github.com/keytoll/keytoll/fsm/internal/format"
	"github.com/keytoll/keytoll/limiter"
)

// ledgerGraceMs keeps a period's ledger after its end, for nodes whose clocks are a little behind.
const ledgerGraceMs = 60 * 60 * 1000

// extension keeps a quota in a period of its old cycle.
type extension struct {
	_              struct{} `cbor:",toarray"`
	Name           string
	Window         limiter.Window
	Period         int32
	StartMs, EndMs int64
}

// span is the period that a quota is in at a time.
func (u *Usage) span(name string, w limiter.Window, cycle *limiter.Cycle, nowMs int64) limiter.Span {
	for _, e := range u.Rarely().Extended {
		if e.Window == w && e.Name == name && nowMs < e.EndMs {
			return limiter.Span{Period: e.Period, StartMs: e.StartMs, EndMs: e.EndMs}
		}
	}
	return cycle.Span(w, nowMs)
}

const (
	// mostLateMs is longer than any command takes to commit.
	mostLateMs = 10 * 60 * 1000
	minuteMs   = 60 * 1000
	hourMs     = 60 * minuteMs
	// mostEarlyMs is as far apart as two zones' midnights can be.
	mostEarlyMs = 26 * hourMs
)

// CycleChange is a subject's move from one cycle to another.
type CycleChange struct {
	From, To *limiter.Cycle
	// NowMs is the time in its command, and LatestMs the latest in any by then.
	NowMs, LatestMs int64
	Format          int
}

// ApplyTo keeps the change from handing out a fresh quota. One that has usage stays in its period, which gets a new end.
func (c CycleChange) ApplyTo(target Editable) {
	u := target.View()
	var extended []extension
	// A change that was slow to commit, or has a slow clock, may come after requests of the next period.
	for _, atMs := range []int64{min(c.LatestMs, c.NowMs+mostLateMs), c.NowMs} {
		for _, id := range u.inUse(format.NearestTurn.In(c.Format)) {
			old := u.span(id.Name, id.Window, c.From, atMs)
			if id.Period == old.Period && !slices.ContainsFunc(extended, func(e extension) bool { return e.Name == id.Name && e.Window == id.Window }) {
				extended = append(extended, extension{Name: id.Name, Window: id.Window, Period: id.Period, StartMs: old.StartMs, EndMs: c.newEnd(id, old, atMs)})
			}
		}
	}
	if len(extended) > 0 || len(u.Rarely().Extended) > 0 {
		target.Edit().rare().Extended = extended
	}
}

// inUse lists the periods of which something is spent or set aside. After a reset, one that holds take from has no ledger.
func (u *Usage) inUse(withoutLedgers bool) (ids []LedgerID) {
	for _, l := range u.Ledgers {
		if l.Window != limiter.Total && (l.Used+l.Lost > 0 || len(l.Held) > 0 || u.heldOf(idOf(&l)) > 0) {
			ids = append(ids, idOf(&l))
		}
	}
	for _, h := range u.Detailed().Held {
		if id := h.Ledger; withoutLedgers && id.Window.HasLedger() && id.Window != limiter.Total && u.Find(id) == nil {
			ids = append(ids, id)
		}
	}
	return ids
}

// newEnd is the new cycle's first coming turn that is not long before the end that the period first had. So another
// time zone moves it by hours and not by a period, changing back restores it, and no series of changes brings it nearer.
func (c CycleChange) newEnd(id LedgerID, old limiter.Span, atMs int64) int64 {
	earliestMs := old.EndMs
	if format.NearestTurn.In(c.Format) {
		if earliestMs = id.Window.EndMs(id.Period) - mostEarlyMs; id.Window == limiter.Day {
			earliestMs += mostEarlyMs - 12*hourMs // half a period
		}
		earliestMs = max(earliestMs, atMs+1)
	}
	return c.To.Span(id.Window, earliestMs-1).EndMs
}

func (u *Usage) isOver(l *limiter.Ledger, nowMs int64) bool {
	end := l.Window.EndMs(l.Period)
	for _, e := range u.Rarely().Extended {
		if e.Period == l.Period && e.Window == l.Window && e.Name == l.Name && e.EndMs > end-minuteMs { // one that was cut short may yet be restored
			end = e.EndMs
		}
	}
	return end != 0 && nowMs >= end+ledgerGraceMs
}

// HasOld reports whether a draft would drop a period or a day that is over.
func (u *Usage) HasOld(nowMs int64) bool {
	for i := range u.Ledgers {
		if u.isOver(&u.Ledgers[i], nowMs) {
			return true
		}
	}
	return u.hasOldDays(limiter.Day.Period(nowMs)) || u.hasOldPacks(nowMs)
}

func (d *Draft) dropOld(nowMs int64) {
	d.endPacks(nowMs)
	d.Drop(func(l limiter.Ledger) bool { return d.isOver(&l, nowMs) })
	if today := limiter.Day.Period(nowMs); d.hasOldDays(today) {
		d.setDays(d.days(), today)
	}
	isOver := func(e extension) bool { return nowMs >= e.EndMs+ledgerGraceMs }
	if slices.ContainsFunc(d.Rarely().Extended, isOver) {
		d.rare().Extended = slices.DeleteFunc(slices.Clone(d.Rarely().Extended), isOver)
	}
}
