package fsm

import (
	"bytes"
	"fmt"
	"io"
	"slices"
)

// A backup is restored through the log, like any other change, so that a
// leader which dies halfway leaves every replica with the same state.

// uploadMs is how long a staged backup waits for its next piece.
const uploadMs = 10 * 60 * 1000

type upload struct {
	id     CommandID
	atMs   int64
	pieces [][]byte
}

func (u *upload) expire(nowMs int64) {
	if nowMs >= u.atMs+uploadMs {
		*u = upload{}
	}
}

func overtaken() Result {
	return refuse(Faultf(FaultConflict, "another restore has started since this one; nothing was changed"))
}

func (s *State) stageBackup(c *StageBackup) Result {
	if c.Piece == 0 {
		s.upload = upload{id: c.Upload}
	}
	if s.upload.id != c.Upload || c.Piece != len(s.upload.pieces) || len(c.Data) == 0 {
		return overtaken()
	}
	s.upload.pieces, s.upload.atMs = append(s.upload.pieces, c.Data), s.nowMs
	return Result{}
}

// CheckRestore refuses to replace keys unless forced.
func CheckRestore(keys int, force bool) *Fault {
	if keys > 0 && !force {
		return Faultf(FaultConflict, "the cluster has %d keys, and a restore replaces them all; force it if that is what you want", keys)
	}
	return nil
}

func (s *State) restoreBackup(c *RestoreBackup) Result {
	if s.upload.id != c.Upload {
		return overtaken()
	}
	pieces := make([]io.Reader, len(s.upload.pieces))
	for i, piece := range s.upload.pieces {
		pieces[i] = bytes.NewReader(piece)
	}
	s.upload = upload{}
	if fault := CheckRestore(s.slots.count, c.Force); fault != nil {
		return refuse(fault)
	}
	next, err := Read(io.MultiReader(pieces...))
	if err != nil {
		// The proposer read it whole, so only an older node can fail here.
		return Result{Err: fmt.Errorf("restoring a backup: %w", err)}
	}
	next.closeBoots()
	next.succeed(s)
	return Result{Successor: next, Count: next.slots.count, Event: &Event{Action: "cluster.restore", Target: fmt.Sprintf("%d keys", next.slots.count)}}
}

// closeBoots settles a backup's allowances. The nodes that were serving had
// just reported, so what they held was unspent. What dead ones held is lost.
func (s *State) closeBoots() {
	leaving := s.departures()
	for _, b := range s.Boots() {
		if !b.Leased && !b.Ended {
			leaving = append(leaving, departure{Boot: b.ID, Lost: true})
		}
	}
	s.windUpAll(leaving...)
	s.leaving.Store(nil)
	s.publishDrafts()
	for subject := range s.subjects {
		c := s.cell(subject)
		if u := c.load(); len(u.Ledgers) > 0 { // not through a draft, which would drop old periods too
			u.Ledgers = slices.Clone(u.Ledgers)
			for i := range u.Ledgers {
				u.Ledgers[i].Held = nil
			}
			s.store(c, u)
		}
	}
}

// succeed carries over what belongs to the live cluster and not to its data.
func (s *State) succeed(live *State) {
	// Its leases go on running, and writes must wait for them.
	boots := slices.Clone(live.Boots())
	for i := range boots {
		boots[i].Ended, boots[i].Receipt = true, nil
	}
	s.boots.Store(&boots)
	s.era, s.index, s.nowMs = live.era+1, live.index, live.nowMs
	s.removed, s.upload = slices.Clone(live.removed), upload{}
	s.outcomes, s.refusals = recent[*outcome]{}, recent[*refusal]{}
	s.raiseFormat(live.Format())
	s.latestMs = max(s.latestMs, live.latestMs)
	s.revision, s.announced = max(s.revision, live.revision), max(s.announced, live.announced)
}
