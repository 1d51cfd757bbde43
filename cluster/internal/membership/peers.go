package membership

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/consensus"
	"github.com/keytoll/keytoll/cluster/internal/lifecycle"
	"github.com/keytoll/keytoll/cluster/internal/logs"
	"github.com/keytoll/keytoll/cluster/internal/replica"
	"github.com/keytoll/keytoll/cluster/internal/wire"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

const (
	pingEvery   = time.Second
	pingTimeout = time.Second
)

var callPing = wire.Method[string, Status]("ping")

// Status is what a node says of itself when it is pinged.
type Status struct {
	UnixMs      int64  `cbor:"1,keyasint"`
	Applied     uint64 `cbor:"2,keyasint"`
	LeaseLeftMs int64  `cbor:"3,keyasint"`
	Reason      string `cbor:"4,keyasint,omitempty"` // why it holds no lease, for people
	Version     string `cbor:"5,keyasint"`
	// Removed tells the asker that it is no longer a member, which the log no longer can.
	Removed bool            `cbor:"6,keyasint,omitempty"`
	State   lifecycle.State `cbor:"7,keyasint,omitempty"`
	// Unreached lists the members that it takes for down.
	Unreached []string `cbor:"8,keyasint,omitempty"`
	MaxFormat int      `cbor:"9,keyasint,omitempty"`
	// Write is how long its log takes over a write.
	Write time.Duration `cbor:"10,keyasint,omitempty"`
}

// Peer is what this node last learnt of another.
type Peer struct {
	Status
	Down      bool
	downSince time.Time
	// terse marks a node of the first release, which sends no field past Removed.
	terse bool
	// clock pairs the peer's calendar with this node's monotonic clock, so that
	// it can still be compared after the peer has died.
	clock limiter.Instant
}

// Peers knows how the members are. It is safe for any goroutine.
type Peers struct {
	self     Self
	calls    *wire.Switchboard
	standing func() lifecycle.Standing
	throttle logs.Throttle

	mu   sync.RWMutex
	byID map[string]Peer
}

// NewPeers starts to answer pings, with standing.
func NewPeers(self Self, calls *wire.Switchboard, standing func() lifecycle.Standing) *Peers {
	p := &Peers{self: self, calls: calls, standing: standing, byID: map[string]Peer{}}
	callPing.Handle(calls, p.answerPing)
	return p
}

// Run pings the members every second, until ctx ends.
func (p *Peers) Run(ctx context.Context) {
	for serving := false; p.self.Clock.AwaitBeat(ctx, pingEvery); {
		p.PingAll(ctx)
		p.forgetStrangers()
		if s := p.standing(); serving != (s.State == lifecycle.Serving) {
			if serving = !serving; serving {
				p.self.Log.Debug("holding a lease")
			} else if ctx.Err() == nil {
				p.self.Log.Warn("no lease", "reason", s.Reason)
			}
		}
	}
}

// Observe learns from the log what the next ping would tell.
func (p *Peers) Observe(c replica.Change) {
	switch settle := c.Command.Settle; {
	case settle != nil && settle.Seq == 1:
		p.update(settle.Node, func(known *Peer) { known.Down = false })
	case settle == nil && c.State.IsRemoved(p.self.ID):
		p.NoteRemoved()
	}
}

// NoteRemoved stops this node from serving, for good.
func (p *Peers) NoteRemoved() {
	if removed := lifecycle.Removed.Standing(); p.self.Lease.Halt(removed) {
		p.self.Log.Error("not serving", "reason", removed.Reason)
	}
}

// Get returns what is known of a member, which may be this node.
func (p *Peers) Get(id string) Peer {
	if id == p.self.ID {
		return Peer{Status: p.status(id)}
	}
	return p.heard(id)
}

func (p *Peers) heard(id string) Peer {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.byID[id]
}

// IsDown reports whether a member failed its last call.
func (p *Peers) IsDown(id string) bool { return p.heard(id).Down }

// MarkDown takes a member for down, until a ping gets through.
func (p *Peers) MarkDown(id string) {
	p.update(id, func(known *Peer) {
		if !known.Down {
			known.Down, known.downSince = true, time.Now()
		}
	})
}

// Lag is how many entries this node was behind the furthest, at their last pings.
func (p *Peers) Lag() (entries uint64) {
	own := p.self.Replica.Applied()
	p.mu.RLock()
	defer p.mu.RUnlock()
	for _, known := range p.byID {
		entries = max(entries, max(known.Applied, own)-own)
	}
	return entries
}

// Up returns those of the members that are not down.
func (p *Peers) Up(members consensus.Members) consensus.Members {
	return members.Where(func(m consensus.Member) bool { return !p.IsDown(m.ID) })
}

// Present lists the members, without those that are on their way out of Raft's configuration.
func (p *Peers) Present() consensus.Members {
	state := p.self.Replica.State()
	return p.self.Raft.Members().Where(func(m consensus.Member) bool { return !state.IsRemoved(m.ID) })
}

// QuorumWithout reports whether the other voters that are up make a quorum on their own.
func (p *Peers) QuorumWithout(id string) bool {
	others := p.Present().Where(func(m consensus.Member) bool { return m.Voter && m.ID != id })
	return len(p.Up(others)) > len(others)/2
}

func (p *Peers) update(id string, change func(*Peer)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	known := p.byID[id]
	change(&known)
	p.byID[id] = known
}

func (p *Peers) forgetStrangers() {
	members := p.self.Raft.Members()
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.byID, func(id string, _ Peer) bool {
		_, isMember := members.Find(id)
		return !isMember
	})
}

func (p *Peers) status(asker string) Status {
	s := p.standing()
	return Status{
		UnixMs: p.self.Clock.Now().UnixMs, Applied: p.self.Replica.Applied(), LeaseLeftMs: p.self.Lease.Left().Milliseconds(),
		State: s.State, Reason: s.Reason, Version: p.self.Version, Removed: p.self.Replica.State().IsRemoved(asker),
		Unreached: p.unreached(), MaxFormat: p.self.MaxFormat, Write: p.self.Raft.Pace().Write,
	}
}

func (p *Peers) unreached() (ids []string) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	for id, known := range p.byID {
		if known.Down {
			ids = append(ids, id)
		}
	}
	return ids
}

func (p *Peers) answerPing(_ context.Context, from *string) (Status, error) {
	return p.status(*from), nil
}

// PingAll brings what is known of every member up to date.
func (p *Peers) PingAll(ctx context.Context) {
	var wg sync.WaitGroup
	for _, m := range p.self.Raft.Members() {
		wg.Go(func() { _, _ = p.ping(ctx, m.ID) }) // ping records the result
	}
	wg.Wait()
}

func (p *Peers) ping(ctx context.Context, id string) (Status, error) {
	if id == p.self.ID {
		return p.status(id), nil
	}
	limited, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	s, err := callPing.Call(limited, p.calls, id, &p.self.ID)
	switch {
	case err == nil:
		terse := s.State == lifecycle.Unknown
		if terse {
			s.State, s.MaxFormat = lifecycle.FromReason(s.Reason), fsm.FirstFormat
		}
		heard := Peer{Status: s, terse: terse, clock: limiter.Instant{UnixMs: s.UnixMs, Mono: p.self.Clock.Now().Mono}}
		p.update(id, func(known *Peer) { *known = heard })
		if s.Removed {
			p.NoteRemoved()
		}
	case ctx.Err() == nil:
		p.MarkDown(id)
		if errors.Is(err, context.DeadlineExceeded) {
			p.calls.HangUp(id)
		}
	}
	return s, err
}

// serves asks a member whether it holds a lease, which only one that has caught up does.
func (p *Peers) serves(ctx context.Context, id string) bool {
	s, err := p.ping(ctx, id)
	return err == nil && s.State == lifecycle.Serving
}
