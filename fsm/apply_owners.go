package fsm

import (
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

func (s *State) putOwner(c *PutOwner) Result {
	ks, fault := s.ownersKeyspace(c.Name)
	if fault == nil {
		fault = ks.check(nil, false, c.Settings.Disabled)
	}
	if fault == nil && s.findOwner(c.Name) == nil {
		fault = s.checkRoom(1)
	}
	if fault != nil {
		return refuse(fault)
	}
	settings := c.Settings
	settings.Generation = s.nextRevision()
	old := value(s.ensureOwner(c.Name).settings.Swap(&settings))

	event := ownerEvent("owner.put", c.Name)
	event.Fields = changed(
		field{"limits", !slices.Equal(settings.Limits, old.Limits)},
		field{"enabled", settings.Disabled != old.Disabled},
	)
	return Result{Event: event}
}

func (s *State) deleteOwner(name OwnerName) Result {
	o := s.findOwner(name)
	if o == nil || o.settings.Swap(nil) == nil {
		return refuse(Faultf(FaultNotFound, "this owner has no settings in keyspace %q", name.Keyspace))
	}
	return Result{Event: ownerEvent("owner.delete", name)}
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
