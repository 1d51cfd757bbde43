package fsm

import "slices"

// Apply runs the command that is stored at a log index. It takes c over: the
// caller must not change it afterwards.
func (s *State) Apply(index uint64, c *Command) Result {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.publishDrafts()
	s.index, s.nowMs = index, c.AtMs
	if s.Format() >= format2 {
		s.latestMs = max(s.latestMs, c.AtMs)
	}

	if c.Settle != nil {
		return s.settle(c.Settle)
	}
	if r, done := s.outcome(c.ID); done {
		return r
	}

	r := s.runRecorded(c)
	s.keepOutcome(c.ID, &r)
	switch {
	case r.Successor != nil:
		r.Successor.keepAll(s.outcomes.queue, s.refusals.queue)
		r.Successor.record(r.Event, &c.Actor)
		r.Successor.announce()
		r.Successor.publishDrafts()
	case r.Event != nil:
		s.record(r.Event, &c.Actor)
	}
	s.announce()
	return r
}

// nextRevision is the revision that the running command makes, if it changes anything.
func (s *State) nextRevision() uint64 { return s.revision + 1 }

// runRecorded looks at the command's record before, for its condition, and after, for the audit trail.
func (s *State) runRecorded(c *Command) Result {
	by, fault := s.authenticate(&c.Actor)
	if fault != nil {
		return refuse(fault)
	}
	if s.Format() < format2 {
		return s.run(by, c)
	}
	before := s.recordFor(c)
	// A repeat's own first attempt has changed the record, and a refusal would invite another top-up.
	isRepeat := c.EditLimit != nil && s.topUps.find(by, c.EditLimit.Repeat, s.nowMs-topUpMs) != nil
	if c.IfMatch != nil && !isRepeat && (before == nil || !slices.Contains(c.IfMatch, "*") && !slices.Contains(c.IfMatch, before.etag())) {
		return refuse(Faultf(FaultStale, "If-Match: it has changed since that ETag was read, or does not exist; read it again"))
	}
	r := s.runWithLimits(by, c)
	if r.Event != nil && c.PurgeKey == "" { // a purge must not copy the key into the trail
		r.Event.Changes = changes(before, s.recordFor(c))
	}
	return r
}

func (s *State) run(by authority, c *Command) Result {
	switch {
	case c.CreateKey != nil:
		return s.createKey(by, c.CreateKey)
	case c.ChangeKey != nil:
		return s.changeKey(by, c.ChangeKey)
	case c.RevokeKey != "":
		return s.revokeKey(by, c.RevokeKey)
	case by.Tenant != nil:
		return refuse(Faultf(FaultForbidden, "Only an operator may do this"))

	case c.RotateKey != nil:
		return s.rotateKey(by, c.RotateKey)
	case c.ResetUsage != "":
		return s.resetUsage(by, c.ResetUsage)
	case c.PurgeKey != "":
		return s.purgeKey(c.PurgeKey)
	case c.EditLimit != nil:
		return s.editLimit(by, c.EditLimit)
	case c.ImportKeys != nil:
		return s.importKeys(by, c.ImportKeys)

	case c.PutTier != nil:
		return s.putTier(c.PutTier)
	case c.DeleteTier != "":
		return s.deleteTier(c.DeleteTier)
	case c.PutKeyspace != nil:
		return s.putKeyspace(c.PutKeyspace, value(c.KeyspacePlan))
	case c.DeleteKeyspace != "":
		return s.deleteKeyspace(c.DeleteKeyspace)
	case c.PutGate != nil:
		return s.putGate(c.PutGate, value(c.GateChange))
	case c.DeleteGate != "":
		return s.deleteGate(c.DeleteGate)
	case c.PutUnit != "":
		return s.putUnit(c.PutUnit)
	case c.DeleteUnit != "":
		return s.deleteUnit(c.DeleteUnit)

	case c.PutOwner != nil:
		return s.putOwner(c.PutOwner)
	case c.ChangeOwner != nil:
		return s.changeOwner(c.ChangeOwner)
	case c.ResetOwner != nil:
		return s.resetOwner(*c.ResetOwner)
	case c.DeleteOwner != nil:
		return s.deleteOwner(*c.DeleteOwner)
	case c.RevokeOwner != nil:
		return s.revokeOwner(*c.RevokeOwner)

	case c.StageBackup != nil:
		return s.stageBackup(c.StageBackup)
	case c.RestoreBackup != nil:
		return s.restoreBackup(c.RestoreBackup)
	case c.RemoveMember != nil:
		return s.removeMember(c.RemoveMember)
	case c.RaiseFormat != 0:
		return s.raiseFormat(c.RaiseFormat)
	case c.Posted != nil:
		return s.posted(c.Posted)
	case c.Mark:
		return Result{}
	}
	return refuse(Faultf(FaultInvalid, "the command asks for nothing"))
}

func refuse(f *Fault) Result { return Result{Fault: f} }
