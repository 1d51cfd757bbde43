package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/wire"
	"github.com/keytoll/keytoll/limiter"
)

const (
	pingEvery   = time.Second
	pingTimeout = time.Second
	// maxSkew is how far a node's clock may be from the majority's.
	maxSkew = 5 * time.Second
)

var callPing = wire.Method[string, status]("ping")

// status is what a node says of itself when it is pinged.
type status struct {
	UnixMs      int64  `cbor:"1,keyasint"`
	Applied     uint64 `cbor:"2,keyasint"`
	LeaseLeftMs int64  `cbor:"3,keyasint"`
	Reason      string `cbor:"4,keyasint,omitempty"` // why it holds no lease
	Version     string `cbor:"5,keyasint"`
	// Removed tells the asker that it is no longer a member, which the log no longer can.
	Removed bool `cbor:"6,keyasint,omitempty"`
}

// peer is what this node last learnt of another.
type peer struct {
	status status
	// clock pairs the peer's calendar with this node's monotonic clock, so that
	// it can still be compared after the peer has died.
	clock limiter.Instant
	down  bool
}

// peers is safe for any goroutine. The zero value is ready.
type peers struct {
	mu   sync.RWMutex
	byID map[string]peer
}

func (p *peers) get(id string) peer {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.byID[id]
}

func (p *peers) update(id string, change func(*peer)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byID == nil {
		p.byID = map[string]peer{}
	}
	known := p.byID[id]
	change(&known)
	p.byID[id] = known
}

func (p *peers) keep(isMember func(id string) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for id := range p.byID {
		if !isMember(id) {
			delete(p.byID, id)
		}
	}
}

func (p *peers) isDown(id string) bool { return p.get(id).down }
func (p *peers) markDown(id string)    { p.update(id, func(known *peer) { known.down = true }) }
func (p *peers) markUp(id string)      { p.update(id, func(known *peer) { known.down = false }) }

func (n *Node) answerPing(_ context.Context, from *string) (status, error) {
	left := n.leaseLeft()
	s := status{
		UnixMs: n.clock.now().UnixMs, Applied: n.replica.applied.Load(), LeaseLeftMs: left.Milliseconds(),
		Version: n.config.Version, Removed: n.replica.state.Load().IsRemoved(*from),
	}
	if left == 0 {
		s.Reason = n.whyNotServing().Error()
	}
	return s, nil
}

func (n *Node) ping(ctx context.Context, id string) (status, error) {
	if id == n.id {
		return n.answerPing(ctx, &id)
	}
	limited, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	s, err := callPing.Call(limited, n.calls, id, &n.id)
	switch {
	case err == nil:
		n.peers.update(id, func(known *peer) {
			*known = peer{status: s, clock: limiter.Instant{UnixMs: s.UnixMs, Mono: n.clock.now().Mono}}
		})
		if s.Removed {
			n.noteRemoved()
		}
	case ctx.Err() == nil:
		n.peers.markDown(id)
		if errors.Is(err, context.DeadlineExceeded) {
			n.calls.HangUp(id)
		}
	}
	return s, err
}

func (n *Node) pingAll(ctx context.Context) {
	var wg sync.WaitGroup
	for _, m := range n.members() {
		wg.Go(func() { _, _ = n.ping(ctx, m.id) }) // ping records the result
	}
	wg.Wait()
}

func (n *Node) watchPeers(ctx context.Context) {
	for serving := false; sleep(ctx, untilBeat(pingEvery)); {
		n.pingAll(ctx)
		n.peers.keep(func(id string) bool {
			_, isMember := n.member(id)
			return isMember
		})
		if was := serving; was != (n.leaseLeft() > 0) {
			if serving = !was; serving {
				n.log.Debug("holding a lease")
			} else if ctx.Err() == nil {
				n.log.Warn("no lease", "reason", n.whyNotServing().Error())
			}
		}
	}
}

// checkClock returns nil if a majority of the voters agree with this node about
// the time. One bad clock then can neither open tomorrow's quota nor end today's.
func (n *Node) checkClock(now limiter.Instant) error {
	var voters, agree, differ int
	var off time.Duration
	for _, m := range n.members() {
		if !m.voter {
			continue
		}
		voters++
		switch known := n.peers.get(m.id).clock; {
		case m.id == n.id || known.UnixMs != 0 && drift(known, now).Abs() < maxSkew:
			agree++
		case known.UnixMs != 0:
			differ++
			off = drift(known, now)
		}
	}
	switch {
	case agree > voters/2:
		return nil
	case differ == 0:
		return errUnheard
	case off > 0:
		return Unavailable(fmt.Sprintf("this node's clock is %s ahead of the other voters'; set it right", off.Round(time.Second)))
	}
	return Unavailable(fmt.Sprintf("this node's clock is %s behind the other voters'; set it right", -off.Round(time.Second)))
}

var errUnheard = errors.New("too few voters have been heard from")

// awaitAgreedClock returns a reading of the clock that passed checkClock.
func (n *Node) awaitAgreedClock(ctx context.Context) (limiter.Instant, error) {
	for pause := time.Duration(0); ; pause = min(pause+20*time.Millisecond, pingEvery/2) {
		now := n.clock.now()
		err := n.checkClock(now)
		if err == nil {
			return now, nil
		}
		// The first doubt may only mean that the readings are old.
		if why, wrong := errors.AsType[Unavailable](err); wrong && pause > 0 {
			n.halt(why)
			if n.throttle.Due("clock") {
				n.log.Error("not serving", "reason", why.Error())
			}
		}
		if !sleep(ctx, pause) {
			return now, ctx.Err()
		}
		n.pingAll(ctx)
	}
}
