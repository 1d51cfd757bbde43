package fsm

import (
	"bufio"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"github.com/keytoll/keytoll/limiter"
)

// A snapshot, which is also a backup, is:
//
//	magic, then the state's format in one byte
//	frames, each a 4-byte big-endian length and that much CBOR: a header, then parts
//	a length of zero
//	the SHA-256 of everything before it
const (
	magic      = "KEYTOLL"
	partLength = 256 // records in one part
	maxFrame   = 256 << 20
)

type header struct {
	Era        uint64      `cbor:"1,keyasint"`
	Index      uint64      `cbor:"2,keyasint"`
	Revision   uint64      `cbor:"3,keyasint"`
	NowMs      int64       `cbor:"4,keyasint"`
	Tiers      []*Tier     `cbor:"5,keyasint"`
	Keyspaces  []*Keyspace `cbor:"6,keyasint"`
	Gates      []*Gate     `cbor:"7,keyasint"`
	Boots      []Boot      `cbor:"8,keyasint,omitempty"`
	Removed    []string    `cbor:"9,keyasint,omitempty"`
	Lost       int64       `cbor:"10,keyasint"`
	TidyNext   uint64      `cbor:"11,keyasint"`
	Activity   []Minute    `cbor:"12,keyasint,omitempty"`
	Upload     CommandID   `cbor:"13,keyasint,omitzero"`
	UploadAtMs int64       `cbor:"14,keyasint,omitempty"`

	Zones         []*limiter.Zone `cbor:"15,keyasint,omitempty"`
	LatestMs      int64           `cbor:"16,keyasint,omitempty"`
	CountedFromMs int64           `cbor:"17,keyasint,omitempty"`
	// Freed counts the serial numbers after the last key's that purged keys had.
	Freed   int     `cbor:"18,keyasint,omitempty"`
	Gap     int     `cbor:"19,keyasint,omitempty"`
	Purging purging `cbor:"20,keyasint,omitzero"`

	Units     []string `cbor:"21,keyasint,omitempty"`
	HasAlerts bool     `cbor:"22,keyasint,omitempty"`
	Announced uint64   `cbor:"23,keyasint,omitempty"`
	Webhook   *Webhook `cbor:"24,keyasint,omitempty"`

	Leaving []departure `cbor:"25,keyasint,omitempty"`
}

// part holds records of one kind. Owners and keys come in serial order, owners first.
type part struct {
	Owners   []ownerRecord `cbor:"1,keyasint,omitempty"`
	Keys     []keyRecord   `cbor:"2,keyasint,omitempty"`
	Audit    []*Event      `cbor:"3,keyasint,omitempty"`
	Outcomes []*outcome    `cbor:"4,keyasint,omitempty"`
	Issues   []*issue      `cbor:"5,keyasint,omitempty"`
	Piece    []byte        `cbor:"6,keyasint,omitempty"` // of a staged backup
	Refusals []*refusal    `cbor:"7,keyasint,omitempty"`
	TopUps   []*issue      `cbor:"8,keyasint,omitempty"`

	Holds      []*hold      `cbor:"9,keyasint,omitempty"`
	Memos      []memo       `cbor:"10,keyasint,omitempty"`
	Thresholds []*Threshold `cbor:"11,keyasint,omitempty"`
}

type ownerRecord struct {
	_        struct{} `cbor:",toarray"`
	Name     *OwnerName
	Settings *OwnerSettings
	Usage    *Usage
}

// keyRecord is empty for a purged key.
type keyRecord struct {
	_     struct{} `cbor:",toarray"`
	Key   *Key
	Usage *Usage
}

type heldKey struct {
	key   *packedKey
	usage *packedUsage
}

type heldOwner struct {
	name     *OwnerName
	settings *OwnerSettings
	usage    *packedUsage
}

// unpacked is room for one record of a part.
type unpacked struct {
	key     Key
	usage   Usage
	ledgers ledgerRoom
}

func (u *unpacked) usageOf(p *packedUsage) *Usage {
	if p == nil {
		return nil
	}
	u.usage = p.unpack(&u.ledgers)
	return &u.usage
}

// Snapshot is the state at one index. It shares the state's immutable records,
// so it is quick to capture and can be written while commands go on.
type Snapshot struct {
	format int
	header header
	all    part // but for the owners, the keys and the memos
	owners []heldOwner
	keys   []heldKey
	memos  [][]memo
	pieces [][]byte
}

// Capture takes a snapshot. Any goroutine may call it.
func (s *State) Capture() *Snapshot {
	s.mu.RLock()
	defer s.mu.RUnlock()
	p := s.Policy()
	snap := &Snapshot{
		format: s.Format(),
		header: header{
			Era: s.era, Index: s.index, Revision: s.revision, NowMs: s.nowMs,
			Tiers: p.Tiers(), Keyspaces: p.Keyspaces(), Gates: byName(p.gates),
			Boots: s.Boots(), Removed: s.removed, Lost: s.lost, TidyNext: s.tidyNext,
			Activity: slices.Clone(s.activity), Upload: s.upload.id, UploadAtMs: s.upload.atMs,
			Zones: s.zones, LatestMs: s.latestMs, CountedFromMs: s.countedFromMs, Freed: s.slots.most - s.slots.end, Gap: s.slots.gap, Purging: s.purging,
			Units: p.Units(), HasAlerts: s.hasAlerts, Announced: s.announced, Webhook: s.webhook, Leaving: s.departures(),
		},
		memos:  s.memos.capture(),
		pieces: s.upload.pieces,
		keys:   make([]heldKey, s.slots.end),
		owners: make([]heldOwner, len(s.owners)),
		all: part{
			Audit: s.audit, Outcomes: s.outcomes.queue, Refusals: s.refusals.queue, Issues: s.repeats.queue, TopUps: s.topUps.queue,
			Holds: slices.Clone(s.holds.byExpiry), Thresholds: s.thresholds,
		},
	}
	for i, o := range s.owners {
		snap.owners[i] = heldOwner{&o.OwnerName, o.settings.Load(), o.usage.current.Load()}
	}
	for i := range snap.keys {
		if slot, key := s.slots.at(uint32(i)); slot != nil {
			snap.keys[i] = heldKey{key, slot.usage.current.Load()}
		}
	}
	return snap
}

// Index is the last log entry that the snapshot includes.
func (snap *Snapshot) Index() uint64 { return snap.header.Index }

// Write streams the snapshot and returns its checksum, which is the same on
// every replica at the same index.
func (snap *Snapshot) Write(to io.Writer) (Hash, error) {
	sum := sha256.New()
	w := &frameWriter{to: bufio.NewWriterSize(io.MultiWriter(to, sum), 64<<10)}
	w.write(append([]byte(magic), byte(snap.format)))
	writeFrame(w, &snap.header)
	room, owners, keys := make([]unpacked, partLength), make([]ownerRecord, partLength), make([]keyRecord, partLength)
	writeParts(w, snap.owners, func(held []heldOwner) part {
		for i, h := range held {
			owners[i] = ownerRecord{Name: h.name, Settings: h.settings, Usage: room[i].usageOf(h.usage)}
		}
		return part{Owners: owners[:len(held)]}
	})
	writeParts(w, snap.keys, func(held []heldKey) part {
		for i, h := range held {
			if keys[i] = (keyRecord{}); h.key != nil {
				h.key.unpack(&room[i].key)
				keys[i] = keyRecord{Key: &room[i].key, Usage: room[i].usageOf(h.usage)}
			}
		}
		return part{Keys: keys[:len(held)]}
	})
	writeParts(w, snap.all.Audit, func(r []*Event) part { return part{Audit: r} })
	writeParts(w, snap.all.Outcomes, func(r []*outcome) part { return part{Outcomes: r} })
	writeParts(w, snap.all.Refusals, func(r []*refusal) part { return part{Refusals: r} })
	writeParts(w, snap.all.Issues, func(r []*issue) part { return part{Issues: r} })
	writeParts(w, snap.all.TopUps, func(r []*issue) part { return part{TopUps: r} })
	writeParts(w, slices.SortedFunc(slices.Values(snap.all.Holds), compareHolds), func(r []*hold) part { return part{Holds: r} })
	writeMemos(w, snap.memos)
	writeParts(w, snap.all.Thresholds, func(r []*Threshold) part { return part{Thresholds: r} })
	for _, piece := range snap.pieces {
		writeFrame(w, &part{Piece: piece})
	}
	w.write(make([]byte, 4))
	if w.err == nil {
		w.err = w.to.Flush()
	}
	checksum := Hash(sum.Sum(nil))
	if w.err == nil {
		_, w.err = to.Write(checksum[:])
	}
	if w.err != nil {
		return Hash{}, fmt.Errorf("writing a snapshot: %w", w.err)
	}
	return checksum, nil
}

// frameWriter keeps the first error, and writes nothing after it.
type frameWriter struct {
	to  *bufio.Writer
	err error
}

func (w *frameWriter) write(b []byte) {
	if w.err == nil {
		_, w.err = w.to.Write(b)
	}
}

func writeFrame[T any](w *frameWriter, v *T) {
	if w.err != nil {
		return
	}
	var body []byte
	if body, w.err = encoding.Marshal(v); len(body) > maxFrame {
		w.err = fmt.Errorf("a frame of %d bytes is too large to read back", len(body))
	}
	w.write(binary.BigEndian.AppendUint32(nil, uint32(len(body))))
	w.write(body)
}

func writeParts[T any](w *frameWriter, records []T, wrap func([]T) part) {
	for chunk := range slices.Chunk(records, partLength) {
		p := wrap(chunk)
		writeFrame(w, &p)
	}
}

// writeMemos fills each part, since where the pages begin differs between replicas.
func writeMemos(w *frameWriter, pages [][]memo) {
	var next []memo
	for _, page := range pages {
		if next = append(next, page...); len(next) >= partLength {
			writeFrame(w, &part{Memos: next[:partLength]})
			next = append(next[:0], next[partLength:]...)
		}
	}
	writeParts(w, next, func(r []memo) part { return part{Memos: r} })
}
