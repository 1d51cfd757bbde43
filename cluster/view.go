package cluster

import (
	"context"
	"time"

	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// leasePatience is how long a management call waits for a lease.
const leasePatience = 2 * time.Second

// lease is this node's right to answer.
type lease struct {
	boot *boot
	sent limiter.Instant // when its Settle was first sent
}

// age is how long ago the lease began, by whichever clock shows more. The
// monotonic clock stops during a suspend, and the calendar can be set back.
// It reports false if the calendar has jumped, and so cannot place a quota's window.
func (l *lease) age(now limiter.Instant) (time.Duration, bool) {
	gap := drift(l.sent, now)
	return now.Mono - l.sent.Mono + max(gap, 0), gap.Abs() < maxSkew
}

// View is the state, at a moment when this node was entitled to answer from
// it. It is good for one decision: after any wait, take another.
type View struct {
	State *fsm.State
	Now   limiter.Instant
	// Stale means that the lease has ended, and the operator chose answers over certainty.
	Stale bool

	node *Node
	boot *boot
}

// View returns a view to decide from, or an Unavailable that says why there is none.
func (n *Node) View() (View, error) {
	// The order is the proof: the lease, then the clock, and only then the state.
	l := n.lease.Load()
	if l == nil {
		return View{}, n.whyNotServing()
	}
	now := n.clock.now()
	age, steady := l.age(now)
	state := n.replica.state.Load()
	if !steady || age >= n.config.Lease+n.config.ServeStale || state.Era() != l.boot.era {
		return View{}, n.whyNotServing()
	}
	return View{State: state, Now: now, Stale: age >= n.config.Lease, node: n, boot: l.boot}, nil
}

// AwaitView is View for management: it waits a little for a lease, and never
// returns a stale view.
func (n *Node) AwaitView(ctx context.Context) (View, error) {
	var patience <-chan time.Time
	for {
		renewed := n.renewed.next()
		if v, err := n.View(); err == nil && !v.Stale {
			return v, nil
		}
		if patience == nil {
			patience = time.After(leasePatience)
		}
		select {
		case <-renewed:
			continue
		case <-patience:
		case <-ctx.Done():
		case <-n.stopping.Done():
		}
		return View{}, n.whyNotServing()
	}
}

// leaseLeft is 0 without a lease.
func (n *Node) leaseLeft() time.Duration {
	v, err := n.View()
	l := n.lease.Load()
	if err != nil || l == nil {
		return 0
	}
	age, _ := l.age(v.Now)
	return max(n.config.Lease-age, 0)
}

// halt gives up the lease, for a reason that stands until resume.
func (n *Node) halt(why Unavailable) {
	n.halting.Lock()
	defer n.halting.Unlock()
	if old := n.halted.Load(); old != nil && (*old == errStopping || *old == errRemoved || *old == why) {
		return
	}
	n.halted.Store(&why)
	n.lease.Store(nil)
}

// resume takes a lease, unless the node has halted for good.
func (n *Node) resume(l *lease) {
	n.halting.Lock()
	defer n.halting.Unlock()
	why := n.halted.Load()
	if why != nil && (*why == errStopping || *why == errRemoved) {
		return
	}
	if why != nil {
		n.log.Info("serving", "cluster", n.dir.Identity().Cluster, "index", n.replica.applied.Load())
	}
	n.halted.Store(nil)
	n.lease.Store(l)
	n.renewed.fire()
}

func (n *Node) whyNotServing() Unavailable {
	why := n.halted.Load()
	switch {
	case why != nil && *why != errStarting:
		return *why
	case why != nil && n.dir.Identity().Cluster == "":
		return n.whyNotJoined()
	case n.leader() == "":
		return errNoLeader
	case why != nil:
		return *why
	}
	return errLapsed
}
