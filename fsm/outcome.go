package fsm

// A command may reach the log twice. The state remembers what came of recent
// ones, so that the second time changes nothing and gives the same answer.

const (
	// maxOutcomes is how many are remembered of each kind. A command is proposed
	// again for seconds at most, and the log takes fewer than this in that time.
	maxOutcomes = 65_536
	// refusalMs is twice the time for which any command is proposed again.
	refusalMs = 10 * 60 * 1000
)

// outcome is what is kept of a Result.
type outcome struct {
	_       struct{} `cbor:",toarray"`
	ID      CommandID
	Fault   *Fault // only from format 1
	KeyID   string
	Count   int
	Skipped int
}

// refusal is all that is kept of a refused command. A fault's words can be
// long, and anyone who may ask can be refused.
type refusal struct {
	_    struct{} `cbor:",toarray"`
	ID   CommandID
	AtMs int64
	Code FaultCode
}

func (o *outcome) id() CommandID { return o.ID }
func (r *refusal) id() CommandID { return r.ID }

// recent holds the latest records by their commands' ids.
type recent[T interface{ id() CommandID }] struct {
	queue []T // oldest first
	byID  map[CommandID]T
}

func (r *recent[T]) add(latest T) {
	if len(r.queue) >= maxOutcomes {
		r.dropOldest()
	}
	if r.byID == nil {
		r.byID = map[CommandID]T{}
	}
	r.queue = append(r.queue, latest)
	r.byID[latest.id()] = latest
}

func (r *recent[T]) dropOldest() {
	delete(r.byID, r.queue[0].id())
	if r.queue = r.queue[1:]; len(r.queue) == 0 {
		*r = recent[T]{} // a map never gives its buckets back
	}
}

func (s *State) keepOutcome(id CommandID, r *Result) {
	if r.Fault != nil && s.Format() >= format2 {
		s.refusals.add(&refusal{ID: id, AtMs: s.nowMs, Code: r.Fault.Code})
		return
	}
	kept := &outcome{ID: id, Fault: r.Fault, Count: r.Count, Skipped: r.Skipped}
	if r.Key != nil {
		kept.KeyID = r.Key.ID
	}
	s.outcomes.add(kept)
}

func (s *State) keepAll(outcomes []*outcome, refusals []*refusal) {
	for _, o := range outcomes {
		s.outcomes.add(o)
	}
	for _, r := range refusals {
		s.refusals.add(r)
	}
}

func (s *State) expireRefusals() {
	for len(s.refusals.queue) > 0 && s.nowMs >= s.refusals.queue[0].AtMs+refusalMs {
		s.refusals.dropOldest()
	}
}

// Outcome returns the result of a recent command. Its Key is the current one,
// and a refusal may have lost its words.
func (s *State) Outcome(id CommandID) (Result, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.outcome(id)
}

func (s *State) outcome(id CommandID) (Result, bool) {
	if r := s.refusals.byID[id]; r != nil {
		return refuse(Faultf(r.Code, "the request was refused; send it again to see why")), true
	}
	o := s.outcomes.byID[id]
	if o == nil {
		return Result{}, false
	}
	return Result{Fault: o.Fault, Key: s.Key(o.KeyID), Count: o.Count, Skipped: o.Skipped}, true
}
