package settle

import (
	"context"
	"errors"
	"fmt"

	"github.com/keytoll/keytoll/cluster/internal/consensus"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// Farewell accounts for everything that the boot holds and gives up its lease.
// What it cannot get committed before ctx ends, it saves for the next start.
// The node must have stopped answering, and Run must have returned.
func (l *Loop) Farewell(ctx context.Context) error {
	b := l.boot
	if b == nil || b.seq == 0 {
		return nil
	}
	l.config.Homes.Leave(ctx)
	var unsent [][]byte
	for released := false; ; {
		err := l.landAtLeader(ctx, b)
		if _, refused := errors.AsType[*fsm.Fault](err); refused {
			return nil // the boot was ended from outside, and holds nothing
		}
		if err != nil {
			unsent = append(unsent, b.inFlight.command)
		}
		if released {
			break
		}
		b.meter.Close()
		lines, to := l.collect(b), yielding
		if released = !b.meter.Backlog() && len(lines.Charges)+len(lines.Orders) == 0; released {
			to = releasing
		}
		if err := l.prepare(b, lines, to, l.trustedNow(b)); err != nil {
			return err
		}
	}
	if len(unsent) == 0 {
		return nil
	}
	l.config.Log.Info("stopping without a quorum; the last usage is saved, and will be reported at the next start")
	return l.config.Disk.SaveUnsent(unsent)
}

// trustedNow is the time, or if the clock is in doubt, the last that was not.
// A command from the far future would make the ledgers drop today's windows.
func (l *Loop) trustedNow(b *boot) limiter.Instant {
	now := l.config.Clock.Now()
	if !l.config.Peers.AgreeWith(now) {
		now.UnixMs = b.stampedMs
	}
	return now
}

// sendUnsent finishes the farewell of the node's last process. The receipts
// were never acted on, so the last Settle hands back whatever they gave. All of
// it can be repeated after a crash: the log applies each Settle once.
func (l *Loop) sendUnsent(ctx context.Context) error {
	unsent, err := l.config.Disk.Unsent()
	if err != nil || len(unsent) == 0 {
		return err
	}
	var undo limiter.Settlement
	for i, data := range unsent {
		c, err := fsm.Decode(data)
		if err != nil || c.Settle == nil {
			return fmt.Errorf("cannot read the usage that was saved at the last stop: %w", errors.Join(err, fsm.ErrDamaged))
		}
		lines := &c.Settle.Settlement
		if i == len(unsent)-1 {
			lines.Reports, lines.Orders = append(lines.Reports, undo.Reports...), append(lines.Orders, undo.Orders...)
		}
		if data, err = fsm.Encode(c); err != nil {
			return err
		}
		committed, err := l.config.Proposer.Propose(ctx, &consensus.Proposal{Command: data, WantReceipt: true})
		if err != nil {
			return err
		}
		if committed.Receipt != nil {
			undo.Undo(lines, committed.Receipt)
		}
	}
	return l.config.Disk.DropUnsent()
}
