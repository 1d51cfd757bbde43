package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// topUpMs is long because payment providers repeat their webhooks for days.
const topUpMs = 7 * 24 * 60 * 60 * 1000

// editLimit changes one limit, as the command finds the others.
func (s *State) editLimit(by authority, c *EditLimit) Result {
	if earlier := s.topUps.find(by, c.Repeat, s.nowMs-topUpMs); earlier != nil {
		if earlier.Request != c.Repeat.Request {
			return refuse(reusedIdempotencyKey())
		}
		k := s.Key(c.KeyID)
		if k == nil && c.Owner == nil {
			return refuse(Faultf(FaultNotFound, "no key has this id"))
		}
		return Result{Key: k}
	}
	limits, fault := s.ownLimits(by, c)
	if fault == nil {
		limits, fault = c.applyTo(slices.Clone(limits))
	}
	if fault == nil {
		fault = s.topUps.checkRoom(c.Repeat)
	}
	if fault != nil {
		return refuse(fault)
	}

	var r Result
	if c.Owner != nil {
		r = s.changeOwner(&ChangeOwner{Name: *c.Owner, Limits: &limits})
	} else {
		r = s.changeKey(by, &ChangeKey{ID: c.KeyID, Limits: &limits})
	}
	if r.Fault == nil && c.Repeat != nil {
		s.topUps.add(&issue{ID: issueID(by, c.Repeat), Request: c.Repeat.Request, AtMs: s.nowMs})
	}
	return r
}

func (s *State) ownLimits(by authority, c *EditLimit) ([]limiter.Limit, *Fault) {
	if c.Owner == nil {
		k, fault := s.target(by, c.KeyID)
		return value(k).Limits, fault
	}
	o, fault := s.existingOwner(*c.Owner)
	if fault != nil {
		return nil, fault
	}
	return value(o.settings.Load()).Limits, nil
}

func (c *EditLimit) applyTo(limits []limiter.Limit) ([]limiter.Limit, *Fault) {
	i := slices.IndexFunc(limits, func(l limiter.Limit) bool { return l.Name == c.Name })
	switch {
	case c.Set != nil && i >= 0:
		limits[i] = *c.Set
	case c.Set != nil && len(limits) >= MaxLimits:
		return nil, Faultf(FaultInvalid, "limits: there are %d already, which is the most; remove one first", MaxLimits)
	case c.Set != nil:
		limits = append(limits, *c.Set)
	case i < 0:
		return nil, Faultf(FaultNotFound, "it has no limit of its own called %q; a tier's limit is changed on the tier", c.Name)
	case c.Add == nil:
		limits = slices.Delete(limits, i, i+1)
	case limits[i].Window != limiter.Total:
		return nil, Faultf(FaultInvalid, "window: only credits can be topped up, and %q has the window %s; set the limit instead", c.Name, limits[i].WindowText())
	case *c.Add < -limits[i].Size || *c.Add > limiter.MaxAmount-limits[i].Size:
		return nil, Faultf(FaultInvalid, "amount: the limit is %d, and must stay between 0 and %d", limits[i].Size, limiter.MaxAmount)
	default:
		limits[i].Size += *c.Add
	}
	return limits, nil
}
