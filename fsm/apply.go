package fsm

// Apply runs the command that is stored at a log index. It takes c over: the
// caller must not change it afterwards.
func (s *State) Apply(index uint64, c *Command) Result {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.publishDrafts()
	s.index, s.nowMs = index, c.AtMs

	if c.Settle != nil {
		return s.settle(c.Settle)
	}
	if r, done := s.outcome(c.ID); done {
		return r
	}

	r := s.run(c)
	s.keepOutcome(c.ID, &r)
	switch {
	case r.Successor != nil:
		r.Successor.keepAll(s.outcomes.queue, s.refusals.queue)
		r.Successor.record(r.Event, &c.Actor)
	case r.Event != nil:
		s.record(r.Event, &c.Actor)
	}
	return r
}

// nextRevision is the revision that the running command makes, if it changes anything.
func (s *State) nextRevision() uint64 { return s.revision + 1 }

func (s *State) run(c *Command) Result {
	by, fault := s.authenticate(&c.Actor)
	if fault != nil {
		return refuse(fault)
	}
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
	case c.ImportKeys != nil:
		return s.importKeys(by, c.ImportKeys)

	case c.PutTier != nil:
		return s.putTier(c.PutTier)
	case c.DeleteTier != "":
		return s.deleteTier(c.DeleteTier)
	case c.PutKeyspace != nil:
		return s.putKeyspace(c.PutKeyspace)
	case c.DeleteKeyspace != "":
		return s.deleteKeyspace(c.DeleteKeyspace)
	case c.PutGate != nil:
		return s.putGate(c.PutGate)
	case c.DeleteGate != "":
		return s.deleteGate(c.DeleteGate)

	case c.PutOwner != nil:
		return s.putOwner(c.PutOwner)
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
	case c.Mark:
		return Result{}
	}
	return refuse(Faultf(FaultInvalid, "the command asks for nothing"))
}

func refuse(f *Fault) Result { return Result{Fault: f} }
