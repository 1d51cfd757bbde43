package fsm

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// HistoryDays is how many days of a key's requests are kept, today included.
const HistoryDays = 35

// DayCount counts a key's requests on one UTC day.
type DayCount struct {
	_        struct{} `cbor:",toarray"`
	Day      int32
	Admitted int64
	Refused  int64
}

func (d *DayCount) isZero() bool { return d.Admitted == 0 && d.Refused == 0 }

// packedDays is DayCounts as varints, oldest first. A million keys with a
// month of history each would not fit in memory as structs.
type packedDays []byte

func (p packedDays) unpack() (days []DayCount) {
	var fields [3]uint64
	for len(p) > 0 {
		for i := range fields {
			value, n := binary.Uvarint(p)
			if n <= 0 {
				return days
			}
			fields[i], p = value, p[n:]
		}
		days = append(days, DayCount{Day: int32(fields[0]), Admitted: int64(fields[1]), Refused: int64(fields[2])})
	}
	return days
}

func pack(days []DayCount) (p packedDays) {
	for _, d := range days {
		p = binary.AppendUvarint(p, uint64(d.Day))
		p = binary.AppendUvarint(p, uint64(d.Admitted))
		p = binary.AppendUvarint(p, uint64(d.Refused))
	}
	return slices.Clone(p)
}

func (u *Usage) days() []DayCount {
	if u.Latest.isZero() {
		return nil
	}
	return append(u.Earlier.unpack(), u.Latest)
}

func (u *Usage) setDays(days []DayCount, today int32) {
	days = slices.DeleteFunc(days, func(d DayCount) bool { return d.Day <= today-HistoryDays || d.Admitted <= 0 && d.Refused == 0 })
	isOld := func(d dayDetail) bool { return d.Day <= today-HistoryDays }
	if u.More != nil && slices.ContainsFunc(u.More.Days, isOld) {
		u.more().Days = slices.DeleteFunc(slices.Clone(u.More.Days), isOld)
	}
	u.Latest, u.Earlier = DayCount{}, nil
	if last := len(days) - 1; last >= 0 {
		u.Latest, u.Earlier = days[last], pack(days[:last])
	}
}

func (u *Usage) hasOldDays(today int32) bool {
	if u.More != nil && len(u.More.Days) > 0 && u.More.Days[0].Day <= today-HistoryDays {
		return true // a day may have charges and no request
	}
	oldest := u.Latest.Day
	if day, n := binary.Uvarint(u.Earlier); n > 0 {
		oldest = int32(day)
	}
	return !u.Latest.isZero() && oldest <= today-HistoryDays
}

func (u *Usage) count(t *limiter.Tally, today int32) {
	u.LastUsedMs = max(u.LastUsedMs, t.LastUsedMs)
	if t.Admitted == 0 && t.Refused == 0 {
		return
	}
	if t.Admitted >= 0 && (t.Day == u.Latest.Day || u.Latest.isZero()) { // a retraction may empty a day
		u.Latest.Day = t.Day
		u.Latest.Admitted += t.Admitted
		u.Latest.Refused += t.Refused
		return
	}
	days := u.days()
	i, found := slices.BinarySearchFunc(days, t.Day, func(d DayCount, day int32) int { return cmp.Compare(d.Day, day) })
	if !found {
		days = slices.Insert(days, i, DayCount{Day: t.Day})
	}
	days[i].Admitted += t.Admitted
	days[i].Refused += t.Refused
	u.setDays(days, today)
}

// dayDetail is what a DayCount cannot say. A day with no refusal, on which each request cost 1, has none.
type dayDetail struct {
	_        struct{} `cbor:",toarray"`
	Day      int32
	Extra    int64 // what its requests cost, less their number
	Refusals []limiter.CodeCount
	Units    limiter.Amounts
}

func (s *State) countDetail(u *Usage, c *limiter.Count, today int32) {
	day := limiter.Day.Period(c.FirstMs)
	if c.Used == c.Admitted && c.Refusals == nil && c.Units.AreZero() || day <= today-HistoryDays {
		return
	}
	more := u.more()
	i := slices.IndexFunc(more.Days, func(d dayDetail) bool { return d.Day == day })
	if u.takes(ownDays) {
		more.Days = slices.Clone(more.Days)
	}
	if i < 0 {
		i, more.Days = len(more.Days), append(more.Days, dayDetail{Day: day})
	}
	d := &more.Days[i]
	d.Units = s.addAmounts(d.Units, c.Units)
	if d.Extra = limiter.Sum(d.Extra, c.Used-c.Admitted); c.Refusals == nil {
		return
	}
	d.Refusals = slices.Clone(d.Refusals)
	for _, r := range c.Refusals.ByCode {
		d.Refusals = limiter.AddCode(d.Refusals, s.intern(r.Code), r.Count)
	}
	if last := c.Refusals.Last; more.LastRefusal == nil || last.AtMs >= more.LastRefusal.AtMs {
		more.LastRefusal = &last
	}
}

// addAmounts leaves the old sums as they are, since readers share them.
func (s *State) addAmounts(sums, more limiter.Amounts) limiter.Amounts {
	if more.AreZero() {
		return sums
	}
	known := len(sums)
	if sums = slices.Clone(sums).Add(more); len(sums) > known {
		for i := range sums {
			sums[i].Unit = s.intern(sums[i].Unit)
		}
	}
	return sums
}

// Detail returns what a day's requests cost, and why the others were refused.
// A request from before format 2 counts as a cost of 1, and has no code.
func (u *Usage) Detail(d DayCount) (used int64, units limiter.Amounts, refusals []limiter.CodeCount) {
	for _, detail := range value(u.More).Days {
		if detail.Day == d.Day {
			return d.Admitted + detail.Extra, detail.Units, detail.Refusals
		}
	}
	return d.Admitted, nil, nil
}

// LastRefusal is nil if none was recorded.
func (u *Usage) LastRefusal() *limiter.Refusal { return value(u.More).LastRefusal }

// Today counts the requests of the day that holds nowMs.
func (u *Usage) Today(nowMs int64) DayCount {
	today := limiter.Day.Period(nowMs)
	switch {
	case u.Latest.Day == today:
		return u.Latest
	case u.Latest.Day > today: // another node's clock has passed midnight
		return u.History(nowMs)[HistoryDays-1]
	}
	return DayCount{Day: today}
}

// History returns the last HistoryDays days, oldest first, empty ones included.
func (u *Usage) History(nowMs int64) []DayCount {
	first := limiter.Day.Period(nowMs) - HistoryDays + 1
	history := make([]DayCount, HistoryDays)
	for i := range history {
		history[i].Day = first + int32(i)
	}
	for _, d := range u.days() {
		if i := d.Day - first; i >= 0 && i < HistoryDays {
			history[i] = d
		}
	}
	return history
}

// activityMinutes is how far back the cluster's totals go.
const activityMinutes = 24 * 60

// Minute counts the whole cluster's decisions on known keys in one minute.
type Minute struct {
	_        struct{} `cbor:",toarray"`
	StartMs  int64
	Admitted int64
	Refused  int64
}

func (s *State) countActivity(admitted, refused int64) {
	if admitted == 0 && refused == 0 {
		return
	}
	start := s.nowMs - s.nowMs%60_000
	if n := len(s.activity); n == 0 || s.activity[n-1].StartMs < start {
		s.activity = append(s.activity[max(n+1-activityMinutes, 0):], Minute{StartMs: start})
	}
	last := &s.activity[len(s.activity)-1]
	last.Admitted += admitted
	last.Refused += refused
}

// Activity returns the latest minutes that had traffic, oldest first.
func (s *State) Activity() []Minute {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Clone(s.activity)
}
