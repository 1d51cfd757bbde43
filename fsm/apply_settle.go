package fsm

import (
	"cmp"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

func (s *State) settle(c *Settle) Result {
	boots, at, fault := s.admitBoot(slices.Clone(s.Boots()), c)
	if fault != nil {
		return refuse(fault)
	}
	b := &boots[at]
	switch {
	case c.Seq == b.Seq && b.Receipt != nil:
		return Result{Receipt: b.Receipt}
	case b.Ended || c.Seq != b.Seq+1:
		return refuse(Faultf(FaultEnded, "this boot has ended, or has moved past Settle %d", c.Seq))
	}

	books := settling{State: s, boot: b.ID, peers: s.peersOf(boots, b.ID), isLeaving: c.HandBack || s.IsLeaving(b.ID)}
	r := books.run(&c.Settlement)
	b.Seq, b.LeaseMs, b.Receipt, b.Leased = c.Seq, c.LeaseMs, r.Receipt, !c.Release
	if b.Ended = c.Release; c.Release || c.HandBack {
		s.leave(b.ID, false)
	}
	for i := range boots {
		if other := &boots[i]; slices.Contains(c.Lapsed, Lease{Boot: other.ID, Seq: other.Seq}) {
			other.Leased = false
		}
	}
	s.storeBoots(boots)
	s.announce()
	r.Receipt.Again = s.windUpSome() || r.Receipt.Again
	s.announce()
	s.tidy()
	s.purgeOld()
	s.repeats.expire(s.nowMs - repeatMs)
	s.topUps.expire(s.nowMs - topUpMs)
	s.expireRefusals()
	s.upload.expire(s.nowMs)
	return r
}

// settling books one Settlement.
type settling struct {
	*State
	boot        uint64
	peers       []uint64
	isLeaving   bool
	recalls     []Recall
	rateChanges []limiter.RateChange

	// Scratch.
	key    Key
	rules  []limiter.Rule
	stakes []stake
}

// run books reports and the ends of holds, then requests, then wants: what comes
// back is free for the requests that are waiting, and they come before any allowance.
func (s *settling) run(in *limiter.Settlement) Result {
	for i := range in.Reports {
		s.report(&in.Reports[i])
	}
	s.count(in.Tallies)
	for i := range in.Counts {
		s.enter(&in.Counts[i], in.Counts[i].FirstMs)
	}

	receipt := &limiter.Receipt{Again: s.expireHolds(), Answers: make([]limiter.Answer, len(in.Orders))}
	orders := func(admitting bool) {
		for i := range in.Orders {
			if o := &in.Orders[i]; (o.Verb == limiter.Admit) == admitting {
				receipt.Answers[i] = s.order(o)
			}
		}
	}
	orders(false)
	for _, c := range in.Charges {
		a := s.order(&limiter.Order{Key: c.Key, Cost: c.Cost})
		receipt.Verdicts = append(receipt.Verdicts, a.Verdict())
	}
	orders(true)
	for i := range in.Reports {
		if g := s.grant(&in.Reports[i]); g.Amount > 0 {
			receipt.Grants = append(receipt.Grants, g)
		}
	}
	return Result{Receipt: receipt, Recalls: s.recalls, RateChanges: s.rateChanges}
}

func (s *settling) report(r *limiter.Report) {
	ref := r.Ref
	switch {
	case s.cell(ref.Subject) == nil, r.Spent == 0 && r.Returned == 0 && r.Unheld == 0:
		return
	case ref.Generation < s.epoch(ref.Subject):
		return // from before a reset
	}
	l := s.edit(s.cell(ref.Subject)).find(ref.Name, ref.Window, ref.Period)
	if l == nil && r.Unheld > 0 {
		l = s.ledger(ref)
	}
	if l != nil {
		l.Settle(s.boot, r)
		s.watch(ref.Subject)
	}
}

// epoch is the revision at which a subject's usage was last reset.
func (s *State) epoch(subject limiter.Subject) uint64 {
	if subject.IsKey() {
		_, key := s.slots.at(subject.Serial())
		return key.rare.epoch
	}
	return value(s.cell(subject).view(true).More).Epoch
}

func (s *settling) count(tallies []limiter.Tally) {
	var admitted, refused int64
	for i := range tallies {
		t := &tallies[i]
		if c := s.cell(t.Key); c != nil {
			s.edit(c).count(t, limiter.Day.Period(s.nowMs))
			admitted, refused = admitted+t.Admitted, refused+t.Refused
		}
	}
	s.countActivity(admitted, refused)
}

// enter puts a count in the histories, and in the statement that holds a time, which
// it returns. It bills even for a key that has been purged since.
func (s *settling) enter(c *limiter.Count, statementMs int64) *Statement {
	t, today := c.Tally(), limiter.Day.Period(s.nowMs)
	if cell := s.cell(c.Key); cell != nil {
		u := s.edit(cell)
		u.count(&t, today)
		s.countDetail(u, c, today)
	}
	if s.countActivity(max(t.Admitted, 0), t.Refused); t.Refused > 0 { // its tier's limit may have been lowered past a threshold
		s.watch(c.Key)
		s.watch(cmp.Or(c.Owner, c.Key))
	}
	return s.bill(c, &t, today, statementMs)
}

// ledger returns a draft of the ledger that ref names.
func (s *settling) ledger(ref limiter.Ref) *limiter.Ledger {
	s.windUp(ref.Subject, s.departures()) // so that a request need not wait for its turn
	ref.Name = s.intern(ref.Name)
	return s.edit(s.cell(ref.Subject)).open(ref, func(l *limiter.Ledger) bool {
		return slices.ContainsFunc(s.subjectRules(nil, ref.Subject), func(r limiter.Rule) bool {
			return r.LedgerName() == l.Name && r.Window == l.Window
		})
	})
}

func (s *settling) recall(r *limiter.Rule) {
	ref := r.Ref()
	if l := s.ledger(ref); !slices.ContainsFunc(s.recalls, func(earlier Recall) bool { return earlier.Ref == ref }) {
		l.RecalledAtMs = s.nowMs
		s.recalls = append(s.recalls, Recall{Ref: ref, From: l.Held})
	}
}

// grant answers a want, if it is for the current period and generation.
func (s *settling) grant(r *limiter.Report) limiter.Share {
	if r.Want <= 0 || s.isLeaving || !r.Ref.Window.HasLedger() || s.cell(r.Ref.Subject) == nil {
		return limiter.Share{}
	}
	s.rules = s.subjectRules(s.rules[:0], r.Ref.Subject)
	for i := range s.rules {
		if rule := &s.rules[i]; rule.Ref() == r.Ref {
			return limiter.Share{Ref: rule.Ref(), Amount: s.ledger(r.Ref).GrantBeside(rule.OnHold, s.boot, r.Want, rule.Size, s.nowMs)}
		}
	}
	return limiter.Share{}
}
