package cluster

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"

	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

const (
	// settleLines bounds each kind of line in one Settle, and so how long the
	// log entries behind it wait.
	settleLines = 4096
	// bootBits of a boot's id count the process's boots. The rest is random.
	bootBits = 16
)

// boot is one run of the node in the log's eyes. A process starts another only
// after a restore.
type boot struct {
	id, count uint64
	era       uint64 // set before the first lease
	meter     *limiter.Meter

	seq       uint64
	stampedMs int64 // the time in its last Settle
	inFlight  *flight
}

// flight is a Settle whose result is not known yet.
type flight struct {
	settle  *fsm.Settle
	command []byte
}

// settler keeps the lease, and reconciles the counters.
type settler struct {
	*Node
	process uint64
	boot    *boot // read by Stop once run has returned

	wake    chan struct{}
	flushes chan chan<- struct{}

	mu      sync.Mutex
	recalls map[limiter.Ref]struct{}
}

func newSettler(n *Node) *settler {
	return &settler{
		Node: n, process: rand.Uint64() >> bootBits,
		wake: make(chan struct{}, 1), flushes: make(chan chan<- struct{}, 1024),
	}
}

// owns reports whether a boot is one of this process's.
func (s *settler) owns(boot uint64) bool { return boot>>bootBits == s.process }

func (s *settler) run(ctx context.Context) {
	err := s.sendUnsent(ctx)
	for err == nil {
		if err = s.startBoot(); err == nil {
			err = s.serve(ctx, s.boot)
		}
		switch fault, _ := errors.AsType[*fsm.Fault](err); {
		case fault == nil:
		case fault.Code == fsm.FaultEnded:
			s.halt(errRestored)
			s.boot, err = nil, nil
		case fault.Code == fsm.FaultRemoved:
			s.noteRemoved()
			s.boot = nil
			return
		case fault.Code == fsm.FaultSuperseded:
			s.boot = nil
			err = errors.New("another process has started from a copy of this data folder, or this is an old copy; give each node a folder of its own, and empty this one")
		}
	}
	if ctx.Err() == nil {
		s.fail(err)
	}
}

func (s *settler) startBoot() error {
	identity, err := s.dir.Update(func(id *datadir.Identity) { id.Boots++ })
	s.boot = &boot{id: s.process<<bootBits | identity.Boots%(1<<bootBits), count: identity.Boots, meter: limiter.NewMeter(s.wake)}
	return err
}

// serve settles until ctx ends or the log refuses the boot.
func (s *settler) serve(ctx context.Context, b *boot) error {
	p := newPacer(s, b)
	defer p.beat.Stop()
	for {
		if err := s.renew(ctx, b); err != nil {
			return err
		}
		if err := p.awaitDue(ctx); err != nil {
			return err
		}
	}
}

// renew sends one Settle and takes the lease that it earns.
func (s *settler) renew(ctx context.Context, b *boot) error {
	now, err := s.awaitAgreedClock(ctx)
	if err != nil {
		return err
	}
	if err := s.prepare(b, b.meter.Collect(settleLines), false, now); err != nil {
		return err
	}
	state, err := s.land(ctx, b)
	if err != nil {
		return err
	}
	if b.seq == 1 {
		b.era = state.Era()
	}
	s.resume(&lease{boot: b, sent: now})
	return nil
}

// prepare makes the boot's next Settle. From here on it never changes.
func (s *settler) prepare(b *boot, lines limiter.Settlement, release bool, now limiter.Instant) error {
	b.seq++
	b.stampedMs = now.UnixMs
	settle := &fsm.Settle{
		Node: s.id, Boot: b.id, Count: b.count, Seq: b.seq, LeaseMs: s.config.Lease.Milliseconds() + 1,
		Release: release, Lapsed: s.leases.lapsed(now), Settlement: lines,
	}
	command, err := fsm.Encode(&fsm.Command{AtMs: now.UnixMs, Settle: settle})
	b.inFlight = &flight{settle: settle, command: command}
	return err
}

// land gets the Settle in flight committed and applied here, and hands its
// receipt to the meter. It returns a state that has all that came before it.
func (s *settler) land(ctx context.Context, b *boot) (*fsm.State, error) {
	f := b.inFlight
	committed, err := s.propose(ctx, &proposal{Command: f.command})
	if err != nil {
		return nil, err
	}
	if committed.Fault != nil {
		return nil, committed.Fault
	}
	if err := s.replica.await(ctx, committed.Index); err != nil {
		return nil, err
	}
	state := s.replica.state.Load()
	for _, known := range state.Boots() {
		if known.ID == b.id && known.Seq == f.settle.Seq && known.Receipt != nil {
			b.inFlight = nil
			b.meter.Apply(&f.settle.Settlement, known.Receipt, s.clock.now())
			s.counters.settles.Add(1)
			return state, nil
		}
	}
	return nil, fsm.Faultf(fsm.FaultEnded, "the boot was ended just after its Settle")
}

// noteRecalls queues the recalls that concern this process. They are answered
// between Settles, so that one cannot overtake the grant that it recalls.
func (s *settler) noteRecalls(recalls []fsm.Recall) {
	for _, r := range recalls {
		for _, holder := range r.From {
			if !s.owns(holder.Boot) {
				continue
			}
			s.mu.Lock()
			if s.recalls == nil {
				s.recalls = map[limiter.Ref]struct{}{}
			}
			s.recalls[r.Ref] = struct{}{}
			s.mu.Unlock()
			poke(s.wake)
		}
	}
}

func (s *settler) answerRecalls(meter *limiter.Meter) {
	s.mu.Lock()
	recalls := s.recalls
	s.recalls = nil
	s.mu.Unlock()
	for ref := range recalls {
		meter.Recall(ref)
	}
}
