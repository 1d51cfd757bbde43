package fsm

// The formats. A cluster has one, which rises only when every member knows the
// next. Until then nothing newer is written anywhere, and each command has the
// result that it had in the older release, bugs included, or replicas would fork.
const (
	// FirstFormat is that of a log with no RaiseFormat in it.
	FirstFormat = 1
	// format2 has brief refusals, and owners whose usage ends with their keyspace.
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
	}
	return FirstFormat
}

// Format is the cluster's format.
func (s *State) Format() int { return int(s.format.Load()) }

// raiseFormat is not audited: nobody asks for it.
func (s *State) raiseFormat(to int) Result {
	s.format.Store(int32(max(s.Format(), to)))
	return Result{}
}
