package limiter

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// account is what this node knows of one subject. It exists only while the
// subject has traffic.
type account struct {
	mu         sync.Mutex
	subject    Subject
	allowances []allowance
	counter    counter
	usedAt     time.Duration
	round      uint64 // the last Settlement that it reported in

	closed bool // dropped from the table; look the subject up again
	low    bool // listed in Meter.low
	swept  bool // listed in Meter.swept

	first [1]allowance // most subjects have one quota, and this saves them a cache miss
}

// find returns the allowance for a limit. The pointer is good until the next add.
func (c *account) find(name string, window Window) *allowance {
	for i := range c.allowances {
		if a := &c.allowances[i]; a.ref.Window == window && a.ref.Name == name {
			return a
		}
	}
	return nil
}

// sourceOf returns the allowance that a rule is paid from.
func (c *account) sourceOf(r *Rule) *allowance {
	if r.Packs.Next != "" {
		return c.find(r.Packs.Next, Total)
	}
	return c.find(r.LedgerName(), r.Window)
}

func (c *account) isChanged() bool {
	for i := range c.allowances {
		if c.allowances[i].isChanged() {
			return true
		}
	}
	return !c.counter.isEmpty()
}

// earliest lowers a position in the journal to that of the account's oldest line.
func (c *account) earliest(position uint64) uint64 {
	for i := range c.allowances {
		position = c.allowances[i].line.earliest(position)
	}
	return c.counter.line.earliest(position)
}

const (
	pageSize = 512
	// MaxSerial bounds the serial numbers of keys, and of owners.
	MaxSerial = 1 << 24
)

type accountPage struct {
	places [pageSize]atomic.Pointer[account]
	filled int // guarded by accounts.mu; a page with none is dropped
}

// accounts finds a subject's account by its serial number, so the only lock
// that a request takes is that account's.
type accounts struct {
	pages [2][MaxSerial / pageSize]atomic.Pointer[accountPage] // of keys, and of owners

	mu     sync.Mutex
	opened []*account // since the last each
	all    []*account // only each uses it
}

func (t *accounts) page(s Subject) *atomic.Pointer[accountPage] {
	return &t.pages[s&1][s.Serial()/pageSize]
}

func (p *accountPage) place(s Subject) *atomic.Pointer[account] {
	return &p.places[s.Serial()%pageSize]
}

// lockExisting returns the subject's account, locked, or nil.
func (t *accounts) lockExisting(s Subject) *account {
	for {
		page := t.page(s).Load()
		if page == nil {
			return nil
		}
		c := page.place(s).Load()
		if c == nil || c.subject != s {
			return nil
		}
		c.mu.Lock()
		if !c.closed {
			return c
		}
		c.mu.Unlock()
	}
}

// lock returns the subject's account, locked, and opens one if there is none.
func (t *accounts) lock(s Subject) *account {
	for {
		if c := t.lockExisting(s); c != nil {
			return c
		}
		c := &account{subject: s}
		c.allowances = c.first[:0]
		c.mu.Lock()
		if t.open(c) {
			return c
		}
		c.mu.Unlock()
	}
}

// open reports false if the subject has an account already. Of two keys with one
// serial number, only the later has a place; the purged one's is just swept.
func (t *accounts) open(c *account) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	page := t.page(c.subject).Load()
	if page == nil {
		page = new(accountPage)
		t.page(c.subject).Store(page)
	}
	place := page.place(c.subject)
	switch old := place.Load(); {
	case old == nil:
		page.filled++
		place.Store(c)
	case old.subject == c.subject:
		return false
	case old.subject < c.subject:
		place.Store(c)
	}
	t.opened = append(t.opened, c)
	return true
}

// each calls visit with every account locked in turn, oldest first, and closes
// those for which it returns false. One goroutine at a time may call it.
func (t *accounts) each(visit func(*account) (keep bool)) {
	t.mu.Lock()
	t.all, t.opened = append(t.all, t.opened...), nil
	t.mu.Unlock()
	t.all = slices.DeleteFunc(t.all, func(c *account) bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.closed = !visit(c); c.closed {
			t.vacate(c)
		}
		return c.closed
	})
}

func (t *accounts) vacate(c *account) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if page := t.page(c.subject).Load(); page != nil && page.place(c.subject).CompareAndSwap(c, nil) {
		if page.filled--; page.filled == 0 {
			t.page(c.subject).Store(nil)
		}
	}
}
