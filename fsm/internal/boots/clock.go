package boots

const (
	// SkewMs is further than two nodes' clocks can be apart while both send Settles.
	SkewMs = 10_000
	// mostAwaitedMs is how long statements wait for a boot, counted while the cluster serves.
	mostAwaitedMs = 10 * 60 * 1000
	// servingGapMs is the longest time between Settles that counts as serving.
	servingGapMs = 5000
)

// Times is what the log knows of when a boot last spoke.
type Times struct {
	// SentMs is the time in its last Settle, and SeenMs the cluster's when that was applied.
	SentMs int64 `cbor:"1,keyasint,omitempty"`
	SeenMs int64 `cbor:"2,keyasint,omitempty"`
	// ReportedMs is when it last had no old requests to report. It is 0 while it answers none.
	ReportedMs int64 `cbor:"3,keyasint,omitempty"`
	// AwaitedMs is how long the cluster has served since.
	AwaitedMs int64 `cbor:"4,keyasint,omitempty"`
}

// IsSetBack tells a Settle from after the clocks were set back from one that is only late. One that takes
// a lease is stamped after the node's last has landed, so it cannot be late from before that.
func (turn *Turn) IsSetBack(sentMs int64) bool {
	for _, b := range turn.boots {
		if b.Node == turn.own.Node && b.Times.SeenMs-sentMs > SkewMs && (b.ID == turn.own.ID || turn.own.Seq == 1) {
			return true
		}
	}
	return false
}

// LastSentMs lists when each boot that may still speak last did.
func (turn *Turn) LastSentMs() (all []int64) {
	for _, b := range turn.boots {
		if !b.Ended && b.Times.SentMs != 0 {
			all = append(all, b.Times.SentMs)
		}
	}
	return all
}

// Stamp notes a Settle's times, and counts the time since the one before, whichever boot sent that.
func (turn *Turn) Stamp(sentMs, seenMs int64) {
	elapsedMs := int64(servingGapMs)
	for _, b := range turn.boots {
		if b.Times.SeenMs <= seenMs { // or else the clocks have been set back since
			elapsedMs = min(elapsedMs, seenMs-b.Times.SeenMs)
		}
	}
	for i := range turn.boots {
		if t := &turn.boots[i].Times; t.ReportedMs != 0 {
			t.AwaitedMs = min(t.AwaitedMs+elapsedMs, mostAwaitedMs)
		}
	}
	turn.own.Times.SentMs, turn.own.Times.SeenMs = sentMs, seenMs
}

// Reported notes that the sender has reported its requests up to a time, or with 0, all that there will be.
func (turn *Turn) Reported(untilMs int64) {
	turn.own.Times.ReportedMs, turn.own.Times.AwaitedMs = untilMs, 0
}

// Awaited returns the earliest time from which a boot that is still waited for may have requests to report.
func (t *Table) Awaited() (fromMs int64, isAny bool) {
	for _, b := range t.All() {
		if at := b.Times.ReportedMs; !b.Ended && at != 0 && b.Times.AwaitedMs < mostAwaitedMs && (!isAny || at < fromMs) {
			fromMs, isAny = at, true
		}
	}
	return fromMs, isAny
}
