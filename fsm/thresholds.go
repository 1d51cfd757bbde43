package fsm

import (
	"slices"
	"strings"

	"github.com/keytoll/keytoll/limiter"
)

// maxThresholds is how many of their events are kept. The audit trail has its own room.
const maxThresholds = 1_000_000

// Threshold is a quota's usage crossing one of its alertAt.
type Threshold struct {
	_               struct{} `cbor:",toarray"`
	ID              uint64   // among all events
	AtMs            int64
	Keyspace, Owner string
	KeyID           string // empty for an owner's quota
	Name, Unit      string
	Percent         int32
	Limit, Used     int64
	ResetAtMs       int64
}

// mark is the highest threshold that was announced of a ledger, and its limit's size then.
type mark struct {
	_       struct{} `cbor:",toarray"`
	Ledger  ledgerID
	Size    int64
	Percent int32
}

// noteAlerts must see all limits that are stored. Until one has thresholds, no command looks for any.
func (s *State) noteAlerts(limits []limiter.Limit) {
	s.hasAlerts = s.hasAlerts || slices.ContainsFunc(limits, func(l limiter.Limit) bool { return l.AlertAt != "" })
}

// watch has announce look at a subject whose usage or limits may have changed.
func (s *State) watch(subject limiter.Subject) {
	if s.hasAlerts {
		s.watched = append(s.watched, subject)
	}
}

// announce makes the events for what the running command has crossed. Call it before its drafts are published.
func (s *State) announce() {
	slices.Sort(s.watched)
	var rules []limiter.Rule
	for _, subject := range slices.Compact(s.watched) {
		if cell := s.cell(subject); cell != nil && len(cell.view(true).Ledgers) > 0 {
			rules = s.subjectRules(rules[:0], subject)
			for i := range rules {
				if rules[i].AlertAt != "" {
					s.announceRule(cell, &rules[i])
				}
			}
		}
	}
	s.watched = s.watched[:0]
}

func (s *State) announceRule(cell *usageCell, r *limiter.Rule) {
	for _, l := range cell.view(true).Ledgers {
		if l.Window != r.Window || l.Name != r.LedgerName() {
			continue
		}
		old := value(cell.load().find(l.Name, l.Window, l.Period))
		before, usage := old.Used+old.Lost, l.Used+l.Lost
		if l.Period != r.Period && usage <= before { // a past period counts only when a late report moves it
			continue
		}
		was := cell.view(true).markOf(idOf(&l))
		m := mark{Ledger: idOf(&l), Size: r.Size, Percent: was.Percent}
		if r.Size > was.Size { // a raise arms those that it has put out of reach again
			m.Percent = min(m.Percent, highestReached(r, before))
		}
		for _, percent := range r.AlertAt {
			if percent > m.Percent && r.Reaches(usage, percent) {
				m.Percent = percent
				s.addThreshold(r, &l, percent)
			}
		}
		if m.Percent != was.Percent || m.Percent > 0 && m.Size != was.Size {
			s.edit(cell).setMark(m)
		}
	}
}

func highestReached(r *limiter.Rule, usage int64) (highest int32) {
	for _, percent := range r.AlertAt {
		if r.Reaches(usage, percent) {
			highest = percent
		}
	}
	return highest
}

func (s *State) addThreshold(r *limiter.Rule, l *limiter.Ledger, percent int32) {
	s.announced++
	t := &Threshold{
		ID: s.revision + s.announced, AtMs: s.nowMs, Name: r.Name, Unit: r.Unit(),
		Percent: percent, Limit: r.Size, Used: l.Used + l.Lost, ResetAtMs: r.ResetAtMs,
	}
	if l.Period != r.Period {
		t.ResetAtMs = min(l.Window.EndMs(l.Period), r.StartMs)
	}
	if r.Subject.IsOwner() {
		o := s.owners[r.Subject.Serial()]
		t.Keyspace, t.Owner = o.Keyspace, o.Owner
	} else {
		k := s.slots.load(r.Subject.Serial(), new(Key))
		t.Keyspace, t.Owner, t.KeyID = k.Keyspace, k.Owner, strings.Clone(k.ID) // or it would keep a purged key's metadata
	}
	s.thresholds = append(s.thresholds[max(len(s.thresholds)+1-maxThresholds, 0):], t)
}

func (u *Usage) markOf(id ledgerID) mark {
	if u.More != nil {
		if i := slices.IndexFunc(u.More.Marks, func(m mark) bool { return m.Ledger == id }); i >= 0 {
			return u.More.Marks[i]
		}
	}
	return mark{}
}

func (u *Usage) setMark(m mark) {
	more := u.more()
	more.Marks = append(slices.DeleteFunc(slices.Clone(more.Marks), func(old mark) bool { return old.Ledger == m.Ledger }), m)
}

// dropMarks drops those of a draft whose ledgers are gone, which arms their thresholds again.
func (u *Usage) dropMarks() {
	isGone := func(m mark) bool { return u.find(m.Ledger.Name, m.Ledger.Window, m.Ledger.Period) == nil }
	if u.More != nil && slices.ContainsFunc(u.More.Marks, isGone) {
		u.more().Marks = slices.DeleteFunc(slices.Clone(u.More.Marks), isGone)
	}
}
