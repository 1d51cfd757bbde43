package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// The formats. A cluster has one, which rises only when every member knows the
// next. Until then nothing newer is written anywhere, and each command has the
// result that it had in the older release, bugs included, or replicas would fork.
const (
	// FirstFormat is that of a log with no RaiseFormat in it.
	FirstFormat = 1
	// format2 has plans, cycles, statements, purges, units, holds, alerts, quiet keys, conditional writes,
	// values in audit events, brief refusals, and owners whose usage ends with their keyspace.
	format2 = 2
)

// Format returns the lowest format that can carry the command. It must not be
// proposed to a cluster with a lower one. Each new field needs a line here.
func (c *Command) Format() int {
	switch {
	case c.RaiseFormat != 0:
		return c.RaiseFormat
	case c.RestoreBackup != nil:
		return max(c.RestoreBackup.Format, FirstFormat)
	case c.Settle != nil && len(c.Settle.Settlement.Counts)+len(c.Settle.Settlement.Orders) > 0, value(c.Settle).HandBack,
		c.PutUnit != "", c.DeleteUnit != "", c.GateChange != nil, c.PutGate.isNewer(), c.Posted != nil,
		c.ChangeOwner != nil, c.ResetOwner != nil, c.EditLimit != nil, c.PurgeKey != "", c.KeyspacePlan != nil, c.IfMatch != nil,
		value(c.PutKeyspace).Plan != nil, value(c.PutOwner).Settings.Plan != nil,
		c.CreateKey != nil && c.CreateKey.Key.isNewer(), slices.ContainsFunc(c.ImportKeys, ImportKey.isNewer),
		areNewer(value(value(c.ChangeKey).Limits)), areNewer(value(c.PutTier).Limits), areNewer(value(c.PutOwner).Settings.Limits):
		return format2
	}
	return FirstFormat
}

func (k *Key) isNewer() bool { return k.Life != 0 || areNewer(k.Limits) }

func areNewer(limits []limiter.Limit) bool {
	return slices.ContainsFunc(limits, func(l limiter.Limit) bool {
		return l.Window < limiter.Total || l != limiter.Limit{Name: l.Name, Size: l.Size, Window: l.Window, Spelling: l.Spelling}
	})
}

// Format is the cluster's format.
func (s *State) Format() int { return int(s.format.Load()) }

// raiseFormat is not audited: nobody asks for it.
func (s *State) raiseFormat(to int) Result {
	if s.Format() < format2 && to >= format2 {
		s.latestMs, s.countedFromMs = s.nowMs, s.nowMs
	}
	s.format.Store(int32(max(s.Format(), to)))
	return Result{}
}
