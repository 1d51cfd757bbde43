package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

func (s *State) settle(c *Settle) Result {
	boots, at, fault := s.admit(slices.Clone(s.Boots()), c)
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

	books := settling{State: s, boot: b.ID}
	r := books.run(&c.Settlement)
	b.Seq, b.LeaseMs, b.Receipt, b.Leased = c.Seq, c.LeaseMs, r.Receipt, !c.Release
	if c.Release {
		// It should hold nothing now. If it does, that may have been spent.
		b.Ended = true
		s.loseHoldings(b.ID)
	}
	for i := range boots {
		if other := &boots[i]; slices.Contains(c.Lapsed, Lease{Boot: other.ID, Seq: other.Seq}) {
			other.Leased = false
		}
	}
	s.storeBoots(boots)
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
	boot    uint64
	rules   []limiter.Rule // scratch
	recalls []Recall
}

// run books reports, then charges, then wants: what comes back is free for the
// requests that are waiting, and they come before any allowance.
func (s *settling) run(in *limiter.Settlement) Result {
	for i := range in.Reports {
		s.report(&in.Reports[i])
	}
	s.count(in.Tallies)
	s.countInFull(in.Counts)

	receipt := &limiter.Receipt{}
	for _, c := range in.Charges {
		receipt.Verdicts = append(receipt.Verdicts, s.charge(c))
	}
	for i := range in.Reports {
		if g := s.grant(&in.Reports[i]); g.Amount > 0 {
			receipt.Grants = append(receipt.Grants, g)
		}
	}
	return Result{Receipt: receipt, Recalls: s.recalls}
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

// countInFull bills even for a key that has been purged since.
func (s *settling) countInFull(counts []limiter.Count) {
	var admitted, refused int64
	today := limiter.Day.Period(s.nowMs)
	for i := range counts {
		c := &counts[i]
		t := c.Tally()
		if cell := s.cell(c.Key); cell != nil {
			u := s.edit(cell)
			u.count(&t, today)
			s.countDetail(u, c, today)
		}
		s.bill(c, &t, today)
		admitted, refused = admitted+t.Admitted, refused+t.Refused
	}
	s.countActivity(admitted, refused)
}

// ledger returns a draft of the ledger that ref names.
func (s *settling) ledger(ref limiter.Ref) *limiter.Ledger {
	ref.Name = s.intern(ref.Name)
	return s.edit(s.cell(ref.Subject)).open(ref, func(l *limiter.Ledger) bool {
		return slices.ContainsFunc(s.subjectRules(nil, ref.Subject), func(r limiter.Rule) bool {
			return r.Name == l.Name && r.Window == l.Window
		})
	})
}

// charge takes from all of a key's quotas or from none.
func (s *settling) charge(c limiter.Charge) limiter.Verdict {
	if !c.Key.IsKey() || s.cell(c.Key) == nil {
		return limiter.Verdict{}
	}
	k := s.slots.load(c.Key.Serial(), new(Key))
	if k.Status(s.nowMs) != Active {
		return limiter.Verdict{}
	}
	s.rules, _ = s.Policy().rules(s.rules[:0], k, s.nowMs, true)
	quotas := slices.DeleteFunc(s.rules, func(r limiter.Rule) bool { return !r.Window.IsQuota() })
	if limiter.MarkSpent(quotas, c.Cost) {
		return limiter.Verdict{}
	}

	v := limiter.Verdict{Admitted: true}
	for i := range quotas {
		if r := &quotas[i]; r.Free() < max(c.Cost, 1) {
			s.recall(r)
			v.Admitted = false
		}
	}
	if !v.Admitted {
		return v
	}
	for i := range quotas {
		r := &quotas[i]
		if c.Cost > 0 {
			s.ledger(r.Ref()).Used += c.Cost
		}
		v.Remaining = append(v.Remaining, limiter.Share{Ref: r.Ref(), Amount: r.Remaining - c.Cost})
	}
	return v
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
	if r.Want <= 0 || !r.Ref.Window.IsQuota() || s.cell(r.Ref.Subject) == nil {
		return limiter.Share{}
	}
	s.rules = s.subjectRules(s.rules[:0], r.Ref.Subject)
	for i := range s.rules {
		if rule := &s.rules[i]; rule.Ref() == r.Ref {
			return limiter.Share{Ref: rule.Ref(), Amount: s.ledger(r.Ref).Grant(s.boot, r.Want, rule.Size, s.nowMs)}
		}
	}
	return limiter.Share{}
}
