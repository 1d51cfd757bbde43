package history

import "slices"

// version is a limit that was, or may have been, written.
type version struct {
	write Op
	// replacedBy is the first write to be acknowledged of those that surely came later.
	replacedBy *Op
}

func versionsOf(ops []Op) (versions []version) {
	for _, o := range ops {
		if (o.Kind == Create || o.Kind == SetLimit) && o.mayHaveApplied() {
			v := version{write: o}
			replaces := func(w Op) bool { return w.Kind == SetLimit && w.Outcome == OK && w.Start > o.settledBy() }
			if i := slices.IndexFunc(ops, replaces); i >= 0 {
				v.replacedBy = &ops[i]
			}
			versions = append(versions, v)
		}
	}
	return versions
}

// mayDecide reports whether a decision is allowed to use this version.
func (v version) mayDecide(o Op) bool {
	return v.write.Start <= o.End && (v.replacedBy == nil || v.replacedBy.End >= o.Start)
}

// checkFresh finds a decision that used a state older than an acknowledgement
// that came before it, or a state that nobody wrote.
func (s subject) checkFresh() []Violation {
	created := slices.IndexFunc(s.ops, func(w Op) bool { return w.Kind == Create && w.Outcome == OK })
	// A write that is refused because the key is revoked acknowledges that too.
	revoked := slices.IndexFunc(s.ops, func(w Op) bool {
		return w.Kind == Revoke && w.Outcome == OK || w.isWrite() && w.Outcome == Revoked
	})
	const stale = "%s\n\tbegan after %s"
	for _, o := range s.ops {
		switch {
		case o.Kind != Verify || !o.answered():
		case o.Outcome == NotFound:
			if created >= 0 && s.ops[created].End < o.Start {
				return violated(Fresh, stale, o, s.ops[created])
			}
		case o.Outcome == Revoked:
			if !slices.ContainsFunc(s.ops, func(w Op) bool { return w.Kind == Revoke && w.mayHaveApplied() && w.Start <= o.End }) {
				return violated(Fresh, "%s, but nobody had revoked it", o)
			}
		case revoked >= 0 && s.ops[revoked].End < o.Start:
			return violated(Fresh, stale, o, s.ops[revoked])
		default:
			i := slices.IndexFunc(s.versions, func(v version) bool { return v.write.Value == o.Saw.Limit && v.write.Start <= o.End })
			if i < 0 {
				return violated(Fresh, "%s, but nobody had set that limit", o)
			}
			if v := s.versions[i]; !v.mayDecide(o) {
				return violated(Fresh, stale, o, v.replacedBy)
			}
		}
	}
	return nil
}
