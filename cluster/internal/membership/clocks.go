package membership

import (
	"context"
	"fmt"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/clock"
	"github.com/keytoll/keytoll/cluster/internal/lifecycle"
	"github.com/keytoll/keytoll/limiter"
)

// agreement is what the voters' clocks say of this node's. One bad clock can
// neither open tomorrow's quota nor end today's, since its node sends no Settle
// unless a majority agrees.
type agreement struct {
	agreed bool
	// ahead is this clock's lead over one that differs. It is 0 if none that was heard does.
	ahead time.Duration
}

func (a agreement) isWrong() bool { return !a.agreed && a.ahead != 0 }

func (a agreement) standing() lifecycle.Standing {
	side := "ahead of"
	if a.ahead < 0 {
		side = "behind"
	}
	reason := fmt.Sprintf("this node's clock is %s %s the other voters'; set it right", a.ahead.Abs().Round(time.Second), side)
	return lifecycle.Standing{State: lifecycle.ClockWrong, Reason: reason}
}

func (p *Peers) compareClocks(now limiter.Instant) (a agreement) {
	voters, agree := p.self.Raft.Members().Voters(), 0
	for _, m := range voters {
		switch known := p.heard(m.ID).clock; {
		case m.ID == p.self.ID || known.UnixMs != 0 && clock.Drift(known, now).Abs() < clock.MaxSkew:
			agree++
		case known.UnixMs != 0:
			a.ahead = clock.Drift(known, now)
		}
	}
	a.agreed = agree > len(voters)/2
	return a
}

// AgreeWith reports whether a majority of the voters agree with a reading of this node's clock.
func (p *Peers) AgreeWith(now limiter.Instant) bool { return p.compareClocks(now).agreed }

// ClockIsWrong is false if the voters agree with this node, or have not been heard.
func (p *Peers) ClockIsWrong() bool { return p.compareClocks(p.self.Clock.Now()).isWrong() }

// AwaitAgreedClock returns a reading of the clock that the voters agree with.
// While they do not, the node does not serve.
func (p *Peers) AwaitAgreedClock(ctx context.Context) (limiter.Instant, error) {
	for pause := time.Duration(0); ; pause = min(pause+20*time.Millisecond, pingEvery/2) {
		now := p.self.Clock.Now()
		a := p.compareClocks(now)
		if a.agreed {
			return now, nil
		}
		// The first doubt may only mean that the readings are old.
		if a.isWrong() && pause > 0 {
			why := a.standing()
			if p.self.Lease.Halt(why); p.throttle.Due("clock") {
				p.self.Log.Error("not serving", "reason", why.Reason)
			}
		}
		if !clock.Sleep(ctx, pause) {
			return now, ctx.Err()
		}
		p.PingAll(ctx)
	}
}
