package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/cluster/internal/gossip"
	"github.com/keytoll/keytoll/cluster/internal/logs"
	"github.com/keytoll/keytoll/cluster/internal/wire"
	"github.com/keytoll/keytoll/fsm"
)

// farewellTimeout is how long a stopping node waits for a quorum.
const farewellTimeout = 2500 * time.Millisecond

// Node is one member of a cluster.
type Node struct {
	config    Config
	id        string
	address   string
	starts    uint64
	startedMs int64
	clock     clock
	log       *slog.Logger
	throttle  logs.Throttle
	counters  counters

	dir    *datadir.Dir
	port   *wire.Port
	book   wire.Book
	calls  *wire.Switchboard
	gossip *gossip.Pool
	peers  peers
	consensus
	replica *replica
	settler *settler
	leases  leaseTable
	rates   rates

	lease   atomic.Pointer[lease]
	halted  atomic.Pointer[Unavailable]
	halting sync.Mutex
	renewed beacon

	summoned   atomic.Pointer[summons]
	volunteers atomic.Bool

	writes    atomic.Int64
	restoring sync.Mutex
	mark      atomic.Pointer[mark]

	stopping context.Context
	stop     context.CancelFunc
	failed   context.Context
	setError context.CancelCauseFunc
	loops    sync.WaitGroup
}

// Start opens the data folder and the cluster port, and returns at once. The
// node serves when it has found its cluster and caught up.
func Start(c Config) (*Node, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	n := &Node{config: c, log: c.Log, clock: clock{origin: time.Now().Add(-time.Hour), calendar: c.Calendar}}
	n.startedMs = n.clock.now().UnixMs
	n.stopping, n.stop = context.WithCancel(context.Background())
	n.failed, n.setError = context.WithCancelCause(context.Background())
	n.replica, n.settler = newReplica(n.observe, n.fail), newSettler(n)
	n.halt(errStarting)
	if err := n.open(); err != nil {
		return nil, errors.Join(err, n.close())
	}
	for _, loop := range []func(context.Context){n.discover, n.settler.run, n.watchPeers, steward{n}.run, n.sweepRates, n.compact} {
		n.loops.Go(func() { loop(n.stopping) })
	}
	return n, nil
}

func (n *Node) open() (err error) {
	c, raftLog := &n.config, logs.ForRaft(n.log)
	if n.dir, err = datadir.Open(c.DataDir, c.Name, raftLog); err != nil {
		return err
	}
	secrets := c.secrets()
	if n.port, err = wire.Listen(wire.System{}, c.Listen, secrets, n.log); err != nil {
		return fmt.Errorf("cannot use the cluster port; free it, or pass another --cluster-listen: %w", err)
	}
	var at netip.AddrPort
	if n.address, at, err = c.advertised(n.port.Addr().AddrPort()); err != nil {
		return err
	}
	identity, err := n.dir.Update(func(id *datadir.Identity) { id.Boots++ })
	if err != nil {
		return err
	}
	n.id, n.starts = identity.ID, identity.Boots

	n.calls = wire.NewSwitchboard(n.port, n.addressOf)
	callPropose.Handle(n.calls, n.commit)
	callConfirm.Handle(n.calls, n.confirm)
	callFlush.Handle(n.calls, n.flush)
	callPing.Handle(n.calls, n.answerPing)
	callHash.Handle(n.calls, n.answerHash)
	callRates.Handle(n.calls, n.answerRates)
	callRateRecall.Handle(n.calls, n.answerRateRecall)

	n.port.SetHost(host{n})
	if err := n.startRaft(raftLog); err != nil {
		return err
	}
	n.gossip, err = gossip.Start(gossip.Config{
		Port: n.port, At: at, Secrets: secrets, Self: n.gossipSelf, Log: n.log,
		Changed: func(m gossip.Member) { n.book.Note(m.Node) },
	})
	if err != nil {
		return err
	}
	n.port.Serve()
	n.calls.Serve()
	return nil
}

// observe runs on Raft's goroutine, after each command or snapshot.
func (n *Node) observe(c *fsm.Command, r *fsm.Result) {
	state := n.replica.state.Load()
	if c == nil {
		c, r = &fsm.Command{}, &fsm.Result{}
	}
	n.leases.update(state.Boots(), r.Recalls, n.clock.now())
	n.settler.noteRecalls(r.Recalls)
	if c.Settle != nil {
		if c.Settle.Seq == 1 {
			n.peers.markUp(c.Settle.Node) // sooner than the next ping would
		}
		return
	}
	if l := n.lease.Load(); l != nil && l.boot.era != state.Era() {
		n.halt(errRestored)
		poke(n.settler.wake)
	}
	if state.IsRemoved(n.id) {
		n.noteRemoved()
	}
	// What is older than this process was logged by an earlier one, or by the other nodes.
	if isNew := c.AtMs >= n.startedMs-maxSkew.Milliseconds(); isNew && r.Event != nil {
		logEvent(n.log, r.Event)
	} else if isNew && c.Mark {
		n.noteMark(state)
	}
}

func logEvent(log *slog.Logger, e *fsm.Event) {
	attrs := []slog.Attr{
		slog.Uint64("id", e.Revision), slog.Time("at", time.UnixMilli(e.AtMs).UTC()),
		slog.String("action", e.Action), slog.String("actor", e.Actor), slog.String("address", e.Address),
	}
	for _, a := range []slog.Attr{
		slog.String("keyId", e.KeyID), slog.String("keyspace", e.Keyspace), slog.String("owner", e.Owner), slog.String("target", e.Target),
	} {
		if a.Value.String() != "" {
			attrs = append(attrs, a)
		}
	}
	if len(e.Fields) > 0 {
		attrs = append(attrs, slog.Any("fields", e.Fields))
	}
	log.LogAttrs(context.Background(), slog.LevelInfo, "audit", attrs...)
}

// fail stops the node from answering, for a reason that it cannot get past.
func (n *Node) fail(err error) {
	n.halt(errStopping)
	n.setError(err)
}

// Failed is closed when the node can no longer run. Call Stop, and report Err.
func (n *Node) Failed() <-chan struct{} { return n.failed.Done() }

// Err is why the node failed, or nil.
func (n *Node) Err() error { return context.Cause(n.failed) }

// Address is where peers reach this node.
func (n *Node) Address() string { return n.address }

// Stop stops answering, settles, gives up the lease, hands over leadership and
// closes. Nothing is lost, even without a quorum. Call it once.
func (n *Node) Stop() error {
	n.halt(errStopping)
	n.stop()
	n.loops.Wait()

	ctx, cancel := context.WithTimeout(context.Background(), farewellTimeout)
	defer cancel()
	if n.Err() != nil {
		cancel() // it may not be able to apply its own Settle
	}
	err := n.settler.farewell(ctx)
	if ctx.Err() == nil && n.handOver(ctx) != nil {
		n.linger(ctx)
	}
	return errors.Join(err, n.close())
}

// linger keeps a leader that nobody can take over from for a moment longer.
// The others are probably stopping too, and need it for their last Settles.
func (n *Node) linger(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 500*time.Millisecond)
	defer cancel()
	for len(n.leases.running(n.clock.now())) > 0 && sleep(ctx, attemptPause) {
	}
}

func (n *Node) close() (err error) {
	n.stop()
	if n.gossip != nil {
		n.gossip.Close()
	}
	if r := n.raft.Load(); r != nil {
		done := r.Shutdown()
		_ = n.transport.Close() // or Raft would wait for its calls to a paused peer
		err = done.Error()
	}
	if n.port != nil {
		n.port.Close()
	}
	if n.dir != nil {
		err = errors.Join(err, n.dir.Close())
	}
	return err
}
