package fsm

import (
	"iter"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// limitWrite is a list of limits in a command, with the list that it replaces.
type limitWrite struct {
	limits, old []limiter.Limit
	// subjects yields those whose ledgers it may bear on.
	subjects iter.Seq[limiter.Subject]
}

func one(subject limiter.Subject) iter.Seq[limiter.Subject] {
	return func(yield func(limiter.Subject) bool) { yield(subject) }
}

// limitWriteOf finds the limits that a command writes. For an EditLimit that is only its one limit.
func (s *State) limitWriteOf(c *Command) (w limitWrite) {
	w.subjects = func(func(limiter.Subject) bool) {}
	var keyID string
	var name OwnerName
	switch {
	case c.PutTier != nil:
		return limitWrite{c.PutTier.Limits, value(s.Policy().Tier(c.PutTier.Name)).Limits, s.subjects}
	case c.CreateKey != nil:
		w.limits = c.CreateKey.Key.Limits
	case c.ChangeKey != nil:
		w.limits, keyID = value(c.ChangeKey.Limits), c.ChangeKey.ID
	case c.PutOwner != nil:
		w.limits, name = c.PutOwner.Settings.Limits, c.PutOwner.Name
	case c.ChangeOwner != nil:
		w.limits, name = value(c.ChangeOwner.Limits), c.ChangeOwner.Name
	case c.EditLimit != nil:
		if keyID, name = c.EditLimit.KeyID, value(c.EditLimit.Owner); c.EditLimit.Set != nil {
			w.limits = []limiter.Limit{*c.EditLimit.Set}
			c.EditLimit.Set = &w.limits[0]
		}
	}
	if k := s.Key(keyID); k != nil {
		w.old, w.subjects = k.Limits, one(k.Subject())
	} else if o := s.findOwner(name); o != nil {
		w.old, w.subjects = value(o.settings.Load()).Limits, one(o.subject())
	}
	return w
}

// runWithLimits gives the limits in a command the fields that they leave out, runs
// it, and drops the usage of those whose unit it changed.
func (s *State) runWithLimits(by authority, c *Command) Result {
	w := s.limitWriteOf(c)
	var dropped []string
	for i, l := range w.limits {
		var old limiter.Limit
		if at := slices.IndexFunc(w.old, func(old limiter.Limit) bool { return old.Name == l.Name }); at >= 0 {
			old = w.old[at]
		}
		if w.limits[i] = l.After(old); old.Name != "" && old.Ledger != w.limits[i].Ledger {
			dropped = append(dropped, old.LedgerName())
		}
	}
	if fault := s.checkUnits(w.limits); fault != nil {
		return refuse(fault)
	}
	r := s.run(by, c)
	if r.Fault != nil {
		return r
	}
	isTier := c.PutTier != nil // whose keys and owners are watched from their next request
	if s.noteAlerts(w.limits); len(dropped) > 0 || !isTier {
		for subject := range w.subjects {
			if s.dropLedgers(subject, dropped); !isTier {
				s.watch(subject)
			}
		}
	}
	return r
}

// dropLedgers drops those with some names, unless one of the subject's limits still uses them.
func (s *State) dropLedgers(subject limiter.Subject, names []string) {
	cell := s.cell(subject)
	if !slices.ContainsFunc(cell.view(true).Ledgers, func(l limiter.Ledger) bool { return slices.Contains(names, l.Name) }) {
		return
	}
	u, rules := s.edit(cell), s.subjectRules(nil, subject)
	u.Ledgers = slices.DeleteFunc(u.Ledgers, func(l limiter.Ledger) bool {
		return slices.Contains(names, l.Name) && !slices.ContainsFunc(rules, func(r limiter.Rule) bool { return r.LedgerName() == l.Name })
	})
	u.dropMarks()
}
