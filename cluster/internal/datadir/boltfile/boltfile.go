// Package boltfile checks the structure of a Bolt file before Bolt walks it.
//
// Bolt checksums only its two meta pages and trusts the rest. On a bad page it
// panics, at times on a goroutine of its own, or faults, or loops, and so does
// its own checker. It lays out a page in exactly one way, so that is all that
// passes here. What the records say is for the caller to check.
package boltfile

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"io"
	"math"
)

const (
	headerBytes = 16 // of a page
	metaBytes   = 64
	metaPages   = 2

	magic      = 0xED0CDAED
	version    = 2
	noFreelist = math.MaxUint64

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
)

// native is the order in which Bolt writes numbers.
var native = binary.NativeEndian

// Fault says how a file is malformed. Any other error is a failure to read it.
type Fault string

func (f Fault) Error() string { return string(f) }

func faultf(format string, args ...any) error { return Fault(fmt.Sprintf(format, args...)) }

// Report describes a file that Bolt can safely open.
type Report struct {
	// BadMeta is set if one meta page is invalid. Bolt then uses the other,
	// which may be a commit behind. An invalid page cannot say how new it was.
	BadMeta bool
	// InUse has the bytes that the commit is made of.
	InUse []Extent
}

// Extent is a run of bytes in the file.
type Extent struct{ Offset, Length int64 }

type meta struct{ pageSize, root, freelist, pages, commit uint64 }

type checker struct {
	file     io.ReaderAt
	pageSize uint64
	claimed  []bool // by page
	report   Report
}

// Check reads every page that Bolt would. Nothing may write the file meanwhile.
func Check(file io.ReaderAt, size int64, pageSize int) (Report, error) {
	if pageSize < headerBytes+metaBytes || size/int64(pageSize) < metaPages {
		return Report{}, faultf("it has only %d bytes", size)
	}
	c := checker{file: file, pageSize: uint64(pageSize)}
	m, err := c.newestMeta()
	if err != nil {
		return Report{}, err
	}
	if has := uint64(size) / c.pageSize; m.pages > has {
		return Report{}, faultf("it has %d of its %d pages", has, m.pages)
	}
	c.claimed = make([]bool, m.pages)
	if _, err := c.tree(m.root, 0); err != nil {
		return Report{}, err
	}
	if m.freelist != noFreelist {
		err = c.freelist(m.freelist)
	}
	return c.report, err
}

// newestMeta chooses as Bolt does.
func (c *checker) newestMeta() (meta, error) {
	var newest *meta
	for id := range uint64(metaPages) {
		b, offset := make([]byte, metaBytes), int64(id*c.pageSize+headerBytes)
		if _, err := c.file.ReadAt(b, offset); err != nil {
			return meta{}, err
		}
		sum := fnv.New64a()
		_, _ = sum.Write(b[:56]) // it cannot fail
		if native.Uint32(b) != magic || native.Uint32(b[4:]) != version || native.Uint64(b[56:]) != sum.Sum64() {
			c.report.BadMeta = true
			continue
		}
		c.report.InUse = append(c.report.InUse, Extent{offset, metaBytes})
		m := meta{
			pageSize: uint64(native.Uint32(b[8:])), root: native.Uint64(b[16:]),
			freelist: native.Uint64(b[32:]), pages: native.Uint64(b[40:]), commit: native.Uint64(b[48:]),
		}
		if newest == nil || m.commit > newest.commit {
			newest = &m
		}
	}
	if newest == nil || newest.pageSize != c.pageSize {
		return meta{}, Fault("neither meta page is valid")
	}
	return *newest, nil
}

// claim gives a page its one use, which also ends any loop.
func (c *checker) claim(id uint64) error {
	if id < metaPages || id >= uint64(len(c.claimed)) || c.claimed[id] {
		return faultf("page %d is out of range, or used twice", id)
	}
	c.claimed[id] = true
	return nil
}

// read claims and returns a page, with those that it overflows into.
func (c *checker) read(id uint64) (page, error) {
	if err := c.claim(id); err != nil {
		return nil, err
	}
	p := make(page, c.pageSize)
	if _, err := c.file.ReadAt(p, int64(id*c.pageSize)); err != nil {
		return nil, err
	}
	if p.id() != id {
		return nil, faultf("page %d has the wrong header", id)
	}
	overflow := p.overflow()
	if overflow == 0 {
		return p, nil
	}
	for i := range overflow {
		if err := c.claim(id + 1 + i); err != nil {
			return nil, err
		}
	}
	p = make(page, (1+overflow)*c.pageSize)
	_, err := c.file.ReadAt(p, int64(id*c.pageSize))
	return p, err
}

// freelist checks a stored list of free pages, which a new file has, and one
// that a tool has written to. Bolt would overwrite any page that it names.
func (c *checker) freelist(id uint64) error {
	p, err := c.read(id)
	if err != nil {
		return err
	}
	count, ids := p.count(), p[headerBytes:]
	if count == math.MaxUint16 { // the real count comes first
		count, ids = native.Uint64(ids), ids[8:]
	}
	if p.kind() != freelistPage || count > uint64(len(ids)/8) {
		return faultf("page %d is not a list of free pages", id)
	}
	for i := range count {
		if err := c.claim(native.Uint64(ids[8*i:])); err != nil {
			return err
		}
	}
	return nil
}
