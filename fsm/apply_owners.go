package fsm

import (
	"cmp"
	"fmt"
	"slices"
)

func (s *State) ownersKeyspace(name OwnerName) (*Keyspace, *Fault) {
	ks := s.Policy().Keyspace(name.Keyspace)
	if ks == nil {
		return nil, Faultf(FaultNotFound, "there is no keyspace %q", name.Keyspace)
	}
	return ks, nil
}

func ownerEvent(action string, name OwnerName) *Event {
	return &Event{Action: action, Keyspace: name.Keyspace, Owner: name.Owner}
}

func (s *State) existingOwner(name OwnerName) (*owner, *Fault) {
	if _, fault := s.ownersKeyspace(name); fault != nil {
		return nil, fault
	}
	if o := s.findOwner(name); o.exists() {
		return o, nil
	}
	return nil, NoOwner(name)
}

// NoOwner is the fault for an owner that has neither keys nor settings.
func NoOwner(name OwnerName) *Fault {
	return Faultf(FaultNotFound, "this owner has no keys and no settings in keyspace %.64q", name.Keyspace)
}

// putOwner leaves the plan as it is, since programs from before plans write owners back whole.
func (s *State) putOwner(c *PutOwner) Result {
	return s.changeOwner(&ChangeOwner{Name: c.Name, Limits: &c.Settings.Limits, Disabled: &c.Settings.Disabled, Put: true})
}

func (s *State) changeOwner(c *ChangeOwner) Result {
	ks, fault := s.ownersKeyspace(c.Name)
	o := s.findOwner(c.Name)
	switch {
	case fault != nil:
	case !c.Put && !o.exists():
		fault = NoOwner(c.Name)
	default:
		fault = cmp.Or(ks.check(nil, false, value(c.Disabled)), s.checkPlan(&c.Plan, "tier"))
	}
	if fault == nil && o == nil {
		fault = s.checkRoom(1)
	}
	if fault != nil {
		return refuse(fault)
	}

	isNew, o := o == nil, s.ensureOwner(c.Name)
	old := value(o.settings.Load())
	settings := OwnerSettings{
		Limits: *cmp.Or(c.Limits, &old.Limits), Disabled: *cmp.Or(c.Disabled, &old.Disabled),
		Generation: old.Generation, Plan: s.changePlan(old.Plan, &c.Plan),
	}
	if s.renews(c.Limits != nil || c.Plan.Tier != nil, !slices.Equal(settings.Limits, old.Limits) || value(settings.Plan).Tier != value(old.Plan).Tier) {
		settings.Generation = s.nextRevision()
	}
	if isNew {
		o.settings.Store(&settings)
	} else {
		s.storeSettings(o, &settings)
	}

	event, was, is := ownerEvent("owner.update", c.Name), value(old.Plan), value(settings.Plan)
	if c.Put {
		event.Action = "owner.put"
	}
	event.Fields = changed(
		field{"limits", !slices.Equal(settings.Limits, old.Limits)},
		field{"enabled", settings.Disabled != old.Disabled},
		field{"tier", is.Tier != was.Tier},
		field{"cycle", is.Cycle != was.Cycle},
		field{"metadata", is.Metadata != was.Metadata},
	)
	return Result{Event: event}
}

func (s *State) storeSettings(o *owner, settings *OwnerSettings) {
	s.replan(o, s.Policy().planOf(o.OwnerName, o.settings.Load()), s.Policy().planOf(o.OwnerName, settings))
	s.publishDrafts()
	o.settings.Store(settings)
}

func (s *State) deleteOwner(name OwnerName) Result {
	o := s.findOwner(name)
	if o == nil || o.settings.Load() == nil {
		return refuse(Faultf(FaultNotFound, "this owner has no settings in keyspace %q", name.Keyspace))
	}
	if s.Format() >= format2 { // its keyspace's tier may cover it next
		s.edit(&o.usage).more().Generation = s.nextRevision()
	}
	s.storeSettings(o, nil)
	return Result{Event: ownerEvent("owner.delete", name)}
}

func (s *State) resetOwner(name OwnerName) Result {
	o, fault := s.existingOwner(name)
	if fault != nil {
		return refuse(fault)
	}
	s.startAfresh(o)
	event := ownerEvent("owner.reset-usage", name)
	event.Fields = []string{"usage"}
	return Result{Event: event}
}

// startAfresh is resetUsage for an owner.
func (s *State) startAfresh(o *owner) *Usage {
	u := s.edit(&o.usage)
	u.reset()
	more := u.more()
	more.Generation, more.Epoch = s.nextRevision(), s.nextRevision()
	return u
}

func (s *State) revokeOwner(name OwnerName) Result {
	if _, fault := s.ownersKeyspace(name); fault != nil {
		return refuse(fault)
	}
	o := s.findOwner(name)
	if o == nil {
		return Result{}
	}
	event := ownerEvent("owner.revoke", name)
	for _, serial := range o.keys {
		if k := s.slots.load(serial, new(Key)); k.RevokedAtMs == 0 {
			k.RevokedAtMs = s.nowMs
			s.publish(k)
			event.Serials = append(event.Serials, serial)
		}
	}
	if len(event.Serials) == 0 {
		return Result{}
	}
	event.Target, event.Fields = fmt.Sprintf("%d keys", len(event.Serials)), []string{"revokedAt"}
	return Result{Count: len(event.Serials), Event: event}
}
