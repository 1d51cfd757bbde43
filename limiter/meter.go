package limiter

import (
	"container/list"
	"sync"
)

// Meter spends one boot's allowances and counts its requests.
type Meter struct {
	accounts accounts
	wake     chan<- struct{}

	// Only the goroutine that sweeps and collects uses these.
	round   uint64 // counts Settlements
	sweeps  uint32
	changed int // subjects, at the last sweep

	// mu guards what waits for the next Settlement. A warm request never takes
	// it. Lock an account first, and a key's before its owner's.
	mu       sync.Mutex
	outbox   Settlement // lines that no account holds any more
	low      []*account // running out
	swept    []*account // changed
	waiting  list.List  // of *Ticket
	inFlight []*Ticket
	crowd    int  // requests that were waiting or in flight at the last Receipt
	pressing bool // somebody is waiting for the outbox
}

// NewMeter returns an empty Meter. It signals wake, without blocking, whenever
// Due may have risen.
func NewMeter(wake chan<- struct{}) *Meter { return &Meter{wake: wake} }

// Take spends cost from the allowance for each quota among the rules, or from
// none, and counts the request as admitted if it did. The rules are those of
// one key and at most one owner. After false, the request needs a Charge.
func (m *Meter) Take(key Subject, rules []Rule, cost int64, now Instant) bool {
	return m.take(key, rules, cost, 0, now)
}

// Overdraw is Take for a node without a lease. Beyond its allowance it may
// spend one of members equal shares of what each ledger last showed as free.
// After false, the quotas that refused are marked.
func (m *Meter) Overdraw(key Subject, rules []Rule, cost int64, members int, now Instant) bool {
	return m.take(key, rules, cost, int64(max(members, 1)), now)
}

// payers are the locked accounts of a key and, if it has quotas, its owner.
type payers struct{ key, owner *account }

func (p payers) of(r *Rule) *account {
	if r.Subject.IsOwner() {
		return p.owner
	}
	return p.key
}

func (m *Meter) take(key Subject, rules []Rule, cost, shares int64, now Instant) bool {
	p := payers{key: m.accounts.lock(key)}
	defer p.key.mu.Unlock()
	for i := range rules {
		if r := &rules[i]; r.Subject.IsOwner() && r.Window.IsQuota() {
			p.owner = m.accounts.lock(r.Subject)
			break
		}
	}
	if p.owner != nil {
		defer p.owner.mu.Unlock()
	}

	covered := true
	for i := range rules {
		if r := &rules[i]; r.Window.IsQuota() && !m.covers(p.of(r), r, cost, shares, now) {
			if covered = false; shares > 0 {
				r.Refuse(cost)
			}
		}
	}
	for i := range rules {
		r := &rules[i]
		if !r.Window.IsQuota() {
			continue
		}
		c := p.of(r)
		a := c.find(r.Name, r.Window)
		if covered {
			a.spend(r, cost)
		}
		if !c.low && a.isLow() {
			m.listLow(c)
		}
	}
	if covered {
		m.countAdmitted(p.key, cost, now)
	}
	return covered
}

// covers notes the demand on a quota, and reports whether it can be met here.
func (m *Meter) covers(c *account, r *Rule, cost, shares int64, now Instant) bool {
	ref := r.Ref()
	a := m.advance(c, ref)
	c.usedAt, a.usedAt = now.Mono, now.Mono
	if a.ref != ref {
		return false // the request read the state just before a change
	}
	a.size = r.Size
	a.demand = min(a.demand+need(cost), MaxAmount)

	available := a.left
	if shares > 0 {
		available += max(r.Free()/shares-a.drawn, 0)
	}
	return available >= need(cost)
}

// advance returns the allowance for ref's limit. One from an earlier period or
// generation is handed back first; one from a later is returned as it is.
func (m *Meter) advance(c *account, ref Ref) *allowance {
	a := c.find(ref.Name, ref.Window)
	switch {
	case a == nil:
		c.allowances = append(c.allowances, allowance{ref: ref})
		return &c.allowances[len(c.allowances)-1]
	case a.isBehind(ref):
		m.surrender(a)
		a.ref, a.drawn = ref, 0
	}
	return a
}

func (m *Meter) surrender(a *allowance) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.outbox.Reports = a.surrender(m.outbox.Reports)
}

func (m *Meter) listLow(c *account) {
	c.low = true
	m.mu.Lock()
	m.low = append(m.low, c)
	first := len(m.low) == 1
	m.mu.Unlock()
	if first {
		m.signal()
	}
}

func (m *Meter) signal() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

// Admitted counts a request that passed by a Charge. A cost of 0 only moves
// the key's last use.
func (m *Meter) Admitted(key Subject, cost int64, now Instant) {
	c := m.accounts.lock(key)
	defer c.mu.Unlock()
	m.countAdmitted(c, cost, now)
}

// Refused counts a request that did not pass. It also takes what this node has
// spent but not reported off the key's quotas among the rules.
func (m *Meter) Refused(key Subject, rules []Rule, now Instant) {
	c := m.accounts.lock(key)
	defer c.mu.Unlock()
	m.today(c, now).Refused++
	for i := range rules {
		r := &rules[i]
		if a := c.find(r.Name, r.Window); a != nil && a.ref == r.Ref() {
			r.Remaining = max(r.Remaining-a.spent-a.drawn, 0)
		}
	}
}

func (m *Meter) countAdmitted(c *account, cost int64, now Instant) {
	t := m.today(c, now)
	t.LastUsedMs = max(t.LastUsedMs, now.UnixMs)
	if cost > 0 {
		t.Admitted++
	}
}

func (m *Meter) today(c *account, now Instant) *Tally {
	c.usedAt = now.Mono
	if day := Day.Period(now.UnixMs); day != c.tally.Day {
		if c.hasTally() {
			m.mu.Lock()
			m.outbox.Tallies = c.takeTally(m.outbox.Tallies)
			m.mu.Unlock()
		}
		c.tally.Day = day
	}
	return &c.tally
}
