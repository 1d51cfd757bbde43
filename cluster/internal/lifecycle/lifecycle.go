// Package lifecycle names the states that a node can be in.
//
//	Starting ──▶ Serving ◀──▶ Lapsed, ClockWrong, Restoring, TooSlow
//	    any state ──▶ Removed, Diverged or Stopping, which are final
package lifecycle

// State is whether a node answers, and if not, why. The values cross the network.
type State uint8

// The states.
const (
	Unknown    State = 0 // of a peer that has not said
	Starting   State = 1 // it has had no lease yet
	Serving    State = 2
	Lapsed     State = 3 // its lease has run out
	ClockWrong State = 4
	Restoring  State = 5 // a backup has replaced the state, and it needs a new boot
	Removed    State = 6
	Stopping   State = 7
	TooSlow    State = 8 // it stands aside, so that the others need not wait for its disk
	Diverged   State = 9 // its replica differs from the majority's
)

// IsFinal reports whether only a new process can leave the state.
func (s State) IsFinal() bool { return s == Removed || s == Diverged || s == Stopping }

// StandsAside reports whether the node should hand back its allowance and its rate limits.
func (s State) StandsAside() bool { return s == TooSlow || s == Diverged }

var reasons = map[State]string{
	Starting:  "this node is starting, and has not caught up with the cluster yet",
	Lapsed:    "this node's lease has run out, because it has not heard from a majority of the voters in time",
	Restoring: "this node is taking up a restored backup",
	// A node of the first release knows a removed peer by these very words.
	Removed:  "this node was removed from the cluster; to bring it back, empty its data folder and start it again",
	Diverged: "this node's data differs from the majority's, so it cannot be trusted; stop it, keep a copy of its data folder for a bug report, empty the folder and start it again",
	Stopping: "this node is stopping",
}

// Standing is a state, with its reason in words. Code looks only at the state.
type Standing struct {
	State  State
	Reason string // empty while serving
}

// Standing returns the state with its usual reason.
func (s State) Standing() Standing { return Standing{s, reasons[s]} }

// FromReason is for a peer of the first release, which sends only words.
func FromReason(reason string) State {
	if reason == "" {
		return Serving
	}
	for state, known := range reasons {
		if reason == known {
			return state
		}
	}
	return Unknown
}
