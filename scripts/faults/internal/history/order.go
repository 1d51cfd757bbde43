package history

import (
	"slices"
	"strings"

	"github.com/anishathalye/porcupine"
)

// register is a subject in the sequential model.
type register struct {
	exists bool
	State
}

// MostSteps bounds one search, which takes some seconds. The bound is not a
// time, since none passes in the simulation while a search runs.
const MostSteps = 20_000_000

// step reports whether the call could have ended as it did in this state.
func (r register) step(o Op) (bool, register) {
	switch {
	case o.Kind == Create:
		return !r.exists, register{true, State{Limit: o.Value}}
	case !r.exists:
		return o.Outcome == NotFound || o.Outcome == Unknown, r
	case o.Kind == Read:
		return o.Outcome == OK && *o.Saw == r.State, r
	case r.Revoked:
		return o.Outcome == Revoked || o.Outcome == Unknown, r
	case o.Kind == Verify:
		return o.Saw != nil && o.Saw.Limit == r.Limit, r
	case o.Kind == SetLimit:
		r.Limit = o.Value
	case o.Kind == SetLabel:
		r.Label = o.Value
	case o.Kind == Revoke:
		r.Revoked = true
	}
	return o.mayHaveApplied() && (o.Saw == nil || *o.Saw == r.State), r
}

// ordered lists the calls that must fit into one order: the writes, the last
// read, and the decisions that overlap no write. The other decisions may see
// either state, and are left to checkFresh.
func (s subject) ordered() (ops []Op) {
	var writes []Op
	for _, o := range s.ops {
		if o.isWrite() && (o.answered() || o.Outcome == Unknown && s.leftATrace(o)) {
			writes = append(writes, o)
		}
	}
	// Between two writes, one decision of each sort says all that there is to say.
	type sighting struct {
		writesBefore int
		outcome      Outcome
		limit        int64
	}
	seen := map[sighting]bool{}
	for _, o := range s.ops {
		overlaps := func(w Op) bool { return w.Start <= o.End && o.Start <= w.settledBy() }
		switch {
		case !o.answered():
		case o.Kind == Read:
			ops = append(ops, o)
		case o.Kind == Verify && !slices.ContainsFunc(writes, overlaps):
			this := sighting{outcome: o.Outcome}
			this.writesBefore = slices.IndexFunc(writes, func(w Op) bool { return w.End > o.Start })
			if o.Saw != nil {
				this.limit = o.Saw.Limit
			}
			if !seen[this] {
				seen[this], ops = true, append(ops, o)
			}
		}
	}
	return append(writes, ops...)
}

// leftATrace is false for a change that no call saw. If its outcome is unknown
// it fits at the end of any order, and each such write would double the search.
func (s subject) leftATrace(w Op) bool {
	return w.Kind != SetLimit && w.Kind != SetLabel || slices.ContainsFunc(s.ops, func(o Op) bool {
		return o.Saw != nil && (w.Kind == SetLimit && o.Saw.Limit == w.Value || w.Kind == SetLabel && o.Saw.Label == w.Value)
	})
}

// search looks for an order. A write returns the record as it left it, but on
// the lagging nodes that record is a read of its own.
func search(ops []Op, lagging []string, steps int) porcupine.CheckResult {
	var operations []porcupine.Operation
	add := func(o Op) {
		operations = append(operations, porcupine.Operation{Input: o, Call: int64(o.Start), Return: int64(o.settledBy())})
	}
	for _, o := range ops {
		if read := o; o.isWrite() && o.Saw != nil && slices.Contains(lagging, o.Node) {
			read.Kind, o.Saw = Read, nil
			add(read)
		}
		add(o)
	}
	found := porcupine.CheckOperations(porcupine.Model{
		Init: func() any { return register{} },
		Step: func(state, input, _ any) (bool, any) {
			if steps--; steps < 0 {
				return false, state
			}
			return state.(register).step(input.(Op))
		},
	}, operations)
	switch {
	case found:
		return porcupine.Ok
	case steps < 0:
		return porcupine.Unknown
	}
	return porcupine.Illegal
}

func (s subject) checkOrder(mostSteps int) []Violation {
	ops := s.ordered()
	// A node that learns of its write from a snapshot returns a later record.
	// Allowing that of every node is the real test, but a far longer search, so
	// the stricter ones go first: an order that passes one of them passes it too.
	var nodes []string
	tries := [][]string{nil}
	for _, o := range ops {
		if !slices.Contains(nodes, o.Node) {
			nodes, tries = append(nodes, o.Node), append(tries, []string{o.Node})
		}
	}
	if slices.ContainsFunc(tries, func(lagging []string) bool { return search(ops, lagging, mostSteps/20) == porcupine.Ok }) {
		return nil
	}
	switch search(ops, nodes, mostSteps) {
	case porcupine.Ok:
		return nil
	case porcupine.Unknown:
		return violated(Linearizable, "no order of the %d calls on %s was found in %d steps, which is no pass", len(ops), s.name, mostSteps)
	}
	const mostShown = 12
	var lines []string
	for _, o := range ops[:min(len(ops), mostShown)] {
		lines = append(lines, o.String())
	}
	return violated(Linearizable, "the %d calls on %s fit no order; they begin:\n\t%s", len(ops), s.name, strings.Join(lines, "\n\t"))
}
