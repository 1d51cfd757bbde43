package fsm

import (
	"github.com/keytoll/keytoll/fsm/internal/boots"
	"github.com/keytoll/keytoll/fsm/internal/format"
	"github.com/keytoll/keytoll/fsm/internal/holds"
	"github.com/keytoll/keytoll/fsm/internal/statement"
)

// reportedWithinMs is how far statements may run ahead of a node's last report. With the 30 seconds
// for which they wait anyway, that report was made well after their end.
const reportedWithinMs = 20_000

// clock is the state's time, which comes only from commands. NowMs is the running command's own, which
// says what period a request belongs to. LatestMs is the cluster's, by which things run out.
type clock struct {
	NowMs int64 `cbor:"4,keyasint"`
	statement.Clock
}

// advance starts a command.
func (c *clock) advance(atMs int64, keepsLatest bool) {
	if c.NowMs = atMs; keepsLatest && atMs > c.LatestMs {
		c.LatestMs = atMs
	}
}

// startTurn returns the moment at which a Settle is applied.
func (tx *txn) startTurn(c *Settle, turn *boots.Turn) holds.Moment {
	m := holds.Moment{NowMs: tx.clock.LatestMs, SentMs: tx.nowMs, Revision: tx.nextRevision() - 1, Format: tx.Format()}
	if !tx.Has(format.LateEntries) {
		if m.NowMs-m.SentMs > boots.SkewMs { // it takes every late entry for a clock that was set back
			m.NowMs = m.SentMs
		}
		return m
	}
	if c.LeaseMs > 0 && turn.IsSetBack(tx.nowMs) {
		m.NowMs, tx.clock.LatestMs = tx.nowMs, tx.nowMs
	}
	m.LastSentMs = turn.LastSentMs()
	turn.Stamp(m.SentMs, m.NowMs)
	if c.HandBack {
		turn.Reported(0)
	} else if c.LeaseMs > 0 && !c.Behind {
		turn.Reported(m.SentMs)
	}
	return m
}

// finalize lets statements become final, as far as the nodes that are waited for have reported.
// It comes after a Settle's own counts.
func (tx *txn) finalize() {
	if tx.Has(format.LateEntries) {
		untilMs := tx.clock.LatestMs
		if fromMs, isAny := tx.boots.Awaited(); isAny {
			untilMs = min(untilMs, fromMs+reportedWithinMs)
		}
		tx.clock.FinalMs = max(tx.clock.FinalMs, untilMs)
	}
}

// TakenAtMs is the time in the last command that the state applied.
func (s *State) TakenAtMs() int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.clock.NowMs
}

// LatestMs is the time that decides which statements are final. It is the latest in
// any Settle, unless they are waiting for a node's report.
func (s *State) LatestMs() int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.clock.Final()
}
