package format

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"
	"io"
	"slices"
)

// A snapshot, which is also a backup, is:
//
//	magic, then the state's format in one byte
//	frames, each a 4-byte big-endian length and that much CBOR: a header, then records
//	a length of zero
//	the SHA-256 of everything before it
const (
	magic = "KEYTOLL"
	// FrameRecords is how many records a frame has. They are all of one kind.
	FrameRecords = 256
	maxFrame     = 256 << 20
)

// Section writes one part's records as they were when it was captured, while commands go on.
type Section func(*Writer)

// Sections joins several.
func Sections(all ...Section) Section {
	return func(w *Writer) {
		for _, section := range all {
			section(w)
		}
	}
}

// Writer writes a snapshot. It keeps the first error, and writes nothing after it.
type Writer struct {
	to       io.Writer
	sum      hash.Hash
	buffered *bufio.Writer
	frame    bytes.Buffer // used again, since a snapshot's frames would be most of a node's garbage
	err      error
}

// NewWriter starts a snapshot of a format.
func NewWriter(to io.Writer, format int) *Writer {
	w := &Writer{to: to, sum: sha256.New()}
	w.buffered = bufio.NewWriterSize(io.MultiWriter(to, w.sum), 64<<10)
	w.write(append([]byte(magic), byte(format)))
	return w
}

func (w *Writer) write(b []byte) {
	if w.err == nil {
		_, w.err = w.buffered.Write(b)
	}
}

// WriteFrame writes one frame.
func WriteFrame[F any](w *Writer, frame *F) {
	if w.err != nil {
		return
	}
	w.frame.Reset()
	w.err = encoding.MarshalToBuffer(frame, &w.frame)
	body := w.frame.Bytes()
	if len(body) > maxFrame {
		w.err = fmt.Errorf("a frame of %d bytes is too large to read back", len(body))
	}
	w.write(binary.BigEndian.AppendUint32(nil, uint32(len(body))))
	w.write(body)
}

// Records is the section for some lists of records, taken as one. It fills each frame,
// since where the lists begin may differ between replicas.
func Records[R, F any](frame func([]R) F, lists ...[]R) Section {
	lists = slices.Clone(lists) // they are written later, and the caller's array may hold others by then
	return func(w *Writer) {
		next := make([]R, 0, 2*FrameRecords)
		for _, list := range lists {
			for chunk := range slices.Chunk(list, FrameRecords) {
				if next = append(next, chunk...); len(next) >= FrameRecords {
					WriteFrame(w, new(frame(next[:FrameRecords])))
					next = append(next[:0], next[FrameRecords:]...)
				}
			}
		}
		if len(next) > 0 {
			WriteFrame(w, new(frame(next)))
		}
	}
}

// Close ends the snapshot, and returns its checksum.
func (w *Writer) Close() (checksum [sha256.Size]byte, err error) {
	if w.write(make([]byte, 4)); w.err == nil {
		w.err = w.buffered.Flush()
	}
	if w.err == nil {
		_, w.err = w.to.Write(w.sum.Sum(checksum[:0]))
	}
	if w.err != nil {
		return [sha256.Size]byte{}, fmt.Errorf("writing a snapshot: %w", w.err)
	}
	return checksum, nil
}
