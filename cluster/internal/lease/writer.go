package lease

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/clock"
	"github.com/keytoll/keytoll/cluster/internal/wire"
	"github.com/keytoll/keytoll/fsm"
)

const (
	confirmTimeout = 3 * time.Second
	confirmPause   = 50 * time.Millisecond
)

// ErrUnconfirmed means that a write is committed, and that some node may not have it yet.
var ErrUnconfirmed = errors.New("not every node has confirmed the write")

// Log commits commands.
type Log interface {
	// Apply returns once this node's own state shows the command, with its index.
	Apply(ctx context.Context, c *fsm.Command) (uint64, *fsm.Result, error)
}

// Writer changes the state.
type Writer struct {
	holder *Holder
	watch  *Watch
	log    Log
	calls  *wire.Switchboard
}

// NewWriter returns a Writer, and starts to answer those of other nodes.
func NewWriter(holder *Holder, watch *Watch, log Log, calls *wire.Switchboard) *Writer {
	w := &Writer{holder, watch, log, calls}
	callConfirm.Handle(calls, w.confirm)
	return w
}

// Confirm is rule 3. It returns once no node can decide from the state before an index.
// A refusal such as "already revoked" is an acknowledgement too, and needs it even if
// it was read from this node's state.
func (w *Writer) Confirm(ctx context.Context, index uint64) error {
	if w.holder.replica.Await(ctx, index) != nil {
		return ErrUnconfirmed
	}
	var wg sync.WaitGroup
	// This node has applied the index, so it knows of every lease from before it.
	for _, l := range w.watch.Running(w.holder.clock.Now()) {
		if !w.holder.Owns(l.Boot) {
			wg.Go(func() { w.await(ctx, l, index) })
		}
	}
	if wg.Wait(); ctx.Err() != nil {
		return ErrUnconfirmed
	}
	return nil
}

// Commit puts a command in the log, and waits for no other node. If the command
// can change a decision, Confirm its index before acknowledging it.
func (w *Writer) Commit(ctx context.Context, c *fsm.Command, timeout time.Duration) (uint64, *fsm.Result, error) {
	// The lease vouches for the clock that stamps the command.
	view, err := w.holder.Await(ctx)
	if err != nil {
		return 0, nil, err
	}
	c.AtMs = view.Now.UnixMs
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return w.log.Apply(ctx, c)
}

// await returns when a lease's boot has applied an index, when the lease has
// run out, or when the log says that it is over.
func (w *Writer) await(ctx context.Context, l Watched, index uint64) {
	ctx, cancel := context.WithTimeout(ctx, l.ends-w.holder.clock.Now().Mono)
	defer cancel()
	for {
		applied, err := callConfirm.Call(ctx, w.calls, l.Node, &confirmation{Boot: l.Boot, Index: index})
		if err == nil && applied || !w.watch.has(l.Boot) || !clock.Sleep(ctx, confirmPause) {
			return
		}
	}
}

var callConfirm = wire.Method[confirmation, bool]("confirm")

// confirmation asks a boot to answer once it has applied an index.
type confirmation struct {
	Boot  uint64 `cbor:"1,keyasint"`
	Index uint64 `cbor:"2,keyasint"`
}

func (w *Writer) confirm(ctx context.Context, q *confirmation) (bool, error) {
	if !w.holder.Owns(q.Boot) {
		// This node's earlier process is probably dead, but a cloned disk would look the same.
		return false, errors.New("that boot is not this process's")
	}
	ctx, cancel := context.WithTimeout(ctx, confirmTimeout)
	defer cancel()
	return w.holder.replica.Await(ctx, q.Index) == nil, nil
}
