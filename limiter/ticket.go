package limiter

import "container/list"

// MaxWaiting is how many requests may wait for a Charge on one node.
const MaxWaiting = 50_000

// leastCrowd is how many requests must overlap before they are Gathering.
const leastCrowd = 8

// Ticket is a request's place in a coming Settlement.
type Ticket struct {
	charge Charge
	done   chan struct{}

	// Guarded by Meter.mu.
	place     *list.Element // nil once collected
	verdict   *Verdict
	abandoned bool
}

// Done is closed once the verdict is known.
func (t *Ticket) Done() <-chan struct{} { return t.done }

// Verdict may be called once Done is closed.
func (t *Ticket) Verdict() *Verdict { return t.verdict }

// Charge queues a request for the next Settlement. It returns nil if
// MaxWaiting requests are queued already.
func (m *Meter) Charge(key Subject, cost int64) *Ticket {
	t := &Ticket{charge: Charge{Key: key, Cost: cost}, done: make(chan struct{})}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.waiting.Len() >= MaxWaiting {
		return nil
	}
	t.place = m.waiting.PushBack(t)
	if n := m.waiting.Len(); n == 1 || n == m.crowd {
		m.signal()
	}
	return t
}

// Abandon says that the ticket's request was not admitted after all. Whatever
// was charged for it, or still will be, is handed back.
func (m *Meter) Abandon(t *Ticket) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if t.abandoned {
		return
	}
	t.abandoned = true
	switch {
	case t.place != nil:
		m.waiting.Remove(t.place)
	case t.verdict != nil:
		m.refund(t)
	}
}

func (m *Meter) refund(t *Ticket) {
	before := len(m.outbox.Reports)
	m.outbox.Reports = t.verdict.refund(m.outbox.Reports, t.charge.Cost)
	if len(m.outbox.Reports) > before {
		m.pressing = true
		m.signal()
	}
}

// collectCharges moves up to most waiting tickets into flight.
func (m *Meter) collectCharges(most int) []Charge {
	m.inFlight = m.inFlight[:0]
	var charges []Charge
	for m.waiting.Len() > 0 && len(charges) < most {
		t := m.waiting.Remove(m.waiting.Front()).(*Ticket)
		t.place = nil
		m.inFlight = append(m.inFlight, t)
		charges = append(charges, t.charge)
	}
	return charges
}

func (m *Meter) answerCharges(verdicts []Verdict) {
	m.mu.Lock()
	defer m.mu.Unlock()
	// Busy callers come straight back. Without waiting for them, they split into
	// two groups that take turns, and each pays for a log entry of its own.
	if m.crowd = len(m.inFlight) + m.waiting.Len(); m.crowd < leastCrowd {
		m.crowd = 0
	}
	for i, t := range m.inFlight {
		t.verdict = &verdicts[i]
		if t.abandoned {
			m.refund(t)
		}
		close(t.done)
	}
	clear(m.inFlight)
	m.inFlight = m.inFlight[:0]
}
