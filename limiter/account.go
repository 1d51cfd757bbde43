package limiter

import (
	"sync"
	"time"
)

const shardCount = 256

// account is what this node knows of one subject. It exists only while the
// subject has traffic.
type account struct {
	mu         sync.Mutex
	subject    Subject
	allowances []allowance
	tally      Tally
	usedAt     time.Duration
	round      uint64 // the last Settlement that it reported in

	closed bool // dropped from its shard; look the subject up again
	low    bool // listed in Meter.low
	swept  bool // listed in Meter.swept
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

func (c *account) hasTally() bool {
	return c.tally.Admitted > 0 || c.tally.Refused > 0 || c.tally.LastUsedMs > 0
}

func (c *account) isChanged() bool {
	for i := range c.allowances {
		if c.allowances[i].isChanged() {
			return true
		}
	}
	return c.hasTally()
}

func (c *account) takeTally(tallies []Tally) []Tally {
	if !c.hasTally() {
		return tallies
	}
	tallies = append(tallies, c.tally)
	c.tally = Tally{Key: c.subject, Day: c.tally.Day}
	return tallies
}

// accounts is a sharded table, so that no lock is shared by all subjects.
type accounts [shardCount]accountShard

type accountShard struct {
	mu        sync.RWMutex
	bySubject map[Subject]*account
	_         [32]byte // one shard per cache line
}

// shard keeps a key apart from the owner with the same serial, which is often its own.
func (t *accounts) shard(s Subject) *accountShard {
	return &t[(s.Serial()+uint32(s&3)*shardCount/2)%shardCount]
}

// lockExisting returns the subject's account, locked, or nil.
func (t *accounts) lockExisting(s Subject) *account {
	shard := t.shard(s)
	for {
		shard.mu.RLock()
		c := shard.bySubject[s]
		shard.mu.RUnlock()
		if c == nil {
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
		shard := t.shard(s)
		shard.mu.Lock()
		if shard.bySubject == nil {
			shard.bySubject = map[Subject]*account{}
		}
		if shard.bySubject[s] == nil {
			shard.bySubject[s] = &account{subject: s, tally: Tally{Key: s}}
		}
		shard.mu.Unlock()
	}
}

// each calls visit with every account locked in turn, and closes those for
// which it returns false. Within a shard the order is unspecified.
func (t *accounts) each(visit func(*account) (keep bool)) {
	var batch []*account
	for i := range t {
		shard := &t[i]
		batch = batch[:0]
		shard.mu.RLock()
		for _, c := range shard.bySubject {
			batch = append(batch, c)
		}
		shard.mu.RUnlock()

		for _, c := range batch {
			c.mu.Lock()
			if !c.closed && !visit(c) {
				c.closed = true
				shard.mu.Lock()
				delete(shard.bySubject, c.subject)
				shard.mu.Unlock()
			}
			c.mu.Unlock()
		}
	}
}
