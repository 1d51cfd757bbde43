package fsm

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// ErrDamaged means that a snapshot or backup is cut short, altered, or not one at all.
var ErrDamaged = errors.New("the file is damaged or is not a Keytoll backup")

// Read builds a new state from a snapshot. It returns one only if the whole
// snapshot decodes and its checksum matches.
func Read(from io.Reader) (*State, error) {
	sum := sha256.New()
	buffered := bufio.NewReaderSize(from, 64<<10)
	r := &frameReader{from: io.TeeReader(buffered, sum)}

	start := make([]byte, len(magic)+1)
	if _, err := io.ReadFull(r.from, start); err != nil || string(start[:len(magic)]) != magic {
		return nil, fmt.Errorf("%w: it does not start like one", ErrDamaged)
	}
	format := start[len(magic)]
	if format > Format {
		return nil, fmt.Errorf("the snapshot has format %d and this node knows up to %d; it was %w", format, Format, ErrTooNew)
	}

	s := empty()
	s.raiseFormat(int(format))
	// After a bad frame, read on: only the checksum tells damage from a later release.
	loadErr := s.loadFrames(r)
	for r.next() {
	}
	if r.err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, r.err)
	}
	if rest, err := io.ReadAll(io.LimitReader(buffered, sha256.Size+1)); err != nil || !bytes.Equal(rest, sum.Sum(nil)) {
		return nil, fmt.Errorf("%w: its checksum does not match", ErrDamaged)
	}
	switch {
	case errors.Is(loadErr, ErrTooNew):
		return nil, fmt.Errorf("reading the snapshot: %w", loadErr)
	case loadErr != nil:
		return nil, fmt.Errorf("%w: %w", ErrDamaged, loadErr)
	}
	return s, nil
}

type frameReader struct {
	from  io.Reader
	frame bytes.Buffer
	done  bool
	err   error
}

// next reads a frame, and reports false at the end or on an error.
func (r *frameReader) next() bool {
	if r.done {
		return false
	}
	var length uint32
	if r.err = binary.Read(r.from, binary.BigEndian, &length); length > maxFrame {
		r.err = errors.New("a frame is too long")
	}
	if r.err == nil {
		r.frame.Reset()
		_, r.err = io.CopyN(&r.frame, r.from, int64(length))
	}
	if errors.Is(r.err, io.EOF) || errors.Is(r.err, io.ErrUnexpectedEOF) {
		r.err = errors.New("it ends too soon")
	}
	r.done = r.err != nil || length == 0
	return !r.done
}

func (s *State) loadFrames(r *frameReader) error {
	var h header
	if !r.next() {
		return errors.New("it has no header")
	}
	if err := unmarshal(r.frame.Bytes(), &h); err != nil {
		return err
	}
	if slices.Contains(h.Tiers, nil) || slices.Contains(h.Keyspaces, nil) || slices.Contains(h.Gates, nil) {
		return errors.New("its policy has a gap")
	}
	s.era, s.index, s.revision, s.nowMs = h.Era, h.Index, h.Revision, h.NowMs
	s.removed, s.lost, s.tidyNext, s.activity = h.Removed, h.Lost, h.TidyNext, h.Activity
	s.zones, s.latestMs, s.countedFromMs, s.purging = h.Zones, h.LatestMs, h.CountedFromMs, h.Purging
	isSound := func(ks *Keyspace) bool {
		tier := value(ks.Plan).Tier
		return s.resolve(ks.Plan) && (tier == "" || slices.ContainsFunc(h.Tiers, func(t *Tier) bool { return t.Name == tier }))
	}
	if slices.Contains(h.Zones, nil) || len(slices.DeleteFunc(slices.Clone(h.Keyspaces), isSound)) > 0 || h.Gap < 0 || h.Gap >= MaxKeys {
		return errors.New("its header names what is not there")
	}
	s.policy.Store(newPolicy(h.Tiers, h.Keyspaces, h.Gates, h.Units...))
	s.hasAlerts, s.announced, s.webhook = h.HasAlerts, h.Announced, h.Webhook
	s.boots.Store(&h.Boots)
	s.leaving.Store(&h.Leaving)
	s.upload = upload{id: h.Upload, atMs: h.UploadAtMs}

	serials := 0
	for r.next() {
		var p part
		if err := unmarshal(r.frame.Bytes(), &p); err != nil {
			return err
		}
		if err := s.load(&p, serials); err != nil {
			return err
		}
		serials += len(p.Keys)
	}
	s.slots.most, s.slots.gap = s.slots.end+h.Freed, h.Gap
	return nil
}

// load checks what commands take for granted, because a panic in Apply would
// repeat on every node. first is the serial number of the part's first key.
func (s *State) load(p *part, first int) error {
	if first+len(p.Keys) > MaxKeys || len(s.owners)+len(p.Owners)+len(p.Keys) > limiter.MaxSerial {
		return errors.New("it has too many keys or owners")
	}
	for _, r := range p.Owners {
		if r.Name == nil || s.findOwner(*r.Name) != nil || !s.resolve(value(r.Settings).Plan) {
			return errors.New("an owner is missing or doubled")
		}
		o := s.ensureOwner(*r.Name)
		if s.checkTier(value(value(r.Settings).Plan).Tier) != nil {
			return errors.New("an owner has lost its tier")
		}
		o.settings.Store(r.Settings)
		s.loadUsage(&o.usage, r.Usage)
	}
	for i, r := range p.Keys {
		if r.Key == nil && s.Format() >= format2 {
			continue
		}
		if r.Key == nil || s.checkUnique(r.Key) != nil {
			return errors.New("a key is missing or doubled")
		}
		if r.Key.RevokedAtMs == 0 && (s.Policy().Keyspace(r.Key.Keyspace) == nil || s.checkTier(r.Key.Tier) != nil) {
			return fmt.Errorf("key %s has lost its keyspace or tier", r.Key.ID)
		}
		s.insertAt(uint32(first+i), r.Key)
		s.loadUsage(&r.Key.slot.usage, r.Usage)
	}
	if slices.Contains(p.Audit, nil) || slices.Contains(p.Outcomes, nil) || slices.Contains(p.Refusals, nil) || slices.Contains(p.Issues, nil) || slices.Contains(p.TopUps, nil) {
		return errors.New("a record is missing")
	}
	s.audit = append(s.audit, p.Audit...)
	if len(p.Piece) > 0 {
		s.upload.pieces = append(s.upload.pieces, p.Piece)
	}
	s.keepAll(p.Outcomes, p.Refusals)
	for _, i := range p.Issues {
		s.repeats.add(i)
	}
	for _, i := range p.TopUps {
		s.topUps.add(i)
	}
	if slices.Contains(p.Thresholds, nil) {
		return errors.New("an event is missing")
	}
	s.thresholds = append(s.thresholds, p.Thresholds...)
	return s.loadHolds(p)
}

func (s *State) loadHolds(p *part) error {
	for _, h := range p.Holds {
		if h == nil || s.holds.byID[h.ID] != nil || !h.Key.IsKey() || s.cell(h.Key) == nil || s.cell(h.Key).load().OpenHolds() == 0 {
			return errors.New("a hold is missing or doubled, or has lost its key")
		}
		hasOwner := h.Owner != 0 || slices.ContainsFunc(h.Stakes, func(st stake) bool { return st.Shared })
		if hasOwner && (!h.Owner.IsOwner() || s.cell(h.Owner) == nil) {
			return errors.New("a hold has lost its owner")
		}
		for i := range h.Units {
			h.Units[i].Unit = s.intern(h.Units[i].Unit)
		}
		s.keepHold(h)
	}
	for i := range p.Memos {
		if m := &p.Memos[i]; s.memos.find(m.ID) != nil || s.holds.byID[m.ID] != nil {
			return errors.New("a closed hold or a request id is doubled")
		}
		s.keepMemo(&p.Memos[i])
	}
	return nil
}

func (s *State) loadUsage(c *usageCell, u *Usage) {
	if u == nil {
		return
	}
	for i := range u.Ledgers {
		u.Ledgers[i].Name = s.intern(u.Ledgers[i].Name)
	}
	s.store(c, u)
}

// TakenAtMs is the time in the last command that the state applied.
func (s *State) TakenAtMs() int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.nowMs
}
