package boltfile

import "bytes"

const (
	elementBytes      = 16
	bucketHeaderBytes = 16
	bucketFlag        = 0x01

	// maxDepth is more than any tree has whose branches fork.
	maxDepth = 64
)

// page is a header, a table of elements, and then their keys and values.
type page []byte

func (p page) id() uint64       { return native.Uint64(p) }
func (p page) kind() uint16     { return native.Uint16(p[8:]) }
func (p page) count() uint64    { return uint64(native.Uint16(p[10:])) }
func (p page) overflow() uint64 { return uint64(native.Uint32(p[12:])) }

type element struct {
	key, value []byte
	flags      uint64 // in a leaf
	child      uint64 // in a branch
}

// elements parses a branch or a leaf, and says how many of its bytes are used.
// Bolt leaves no gaps, so a wrong count, position or length shows as one.
func (p page) elements() (all []element, used uint64, ok bool) {
	size := uint64(len(p))
	used = headerBytes + p.count()*elementBytes
	if p.kind() != branchPage && p.kind() != leafPage || used > size {
		return nil, 0, false
	}
	if p.count() == 0 {
		return nil, used, p.kind() == leafPage && len(bytes.TrimLeft(p[used:], "\x00")) == 0
	}
	all = make([]element, p.count())
	for i := range all {
		e, at := &all[i], headerBytes+uint64(i)*elementBytes
		word := func(n uint64) uint64 { return uint64(native.Uint32(p[at+4*n:])) }
		var position, keyBytes, valueBytes uint64
		if p.kind() == leafPage {
			e.flags, position, keyBytes, valueBytes = word(0), word(1), word(2), word(3)
		} else {
			position, keyBytes, e.child = word(0), word(1), native.Uint64(p[at+8:])
		}
		end := used + keyBytes + valueBytes
		if at+position != used || keyBytes == 0 || end > size || e.flags > bucketFlag {
			return nil, 0, false
		}
		e.key, e.value, used = p[used:used+keyBytes], p[used+keyBytes:end], end
	}
	return all, used, true
}

// span is the first and last key under a page.
type span struct{ first, last []byte }

func (c *checker) tree(id uint64, depth int) (span, error) {
	p, err := c.read(id)
	if err != nil {
		return span{}, err
	}
	elements, used, ok := p.elements()
	if !ok || uint64(len(p))-used >= c.pageSize {
		return span{}, faultf("page %d is malformed", id)
	}
	c.report.InUse = append(c.report.InUse, Extent{int64(id * c.pageSize), int64(used)})
	return c.descend(id, p.kind(), elements, depth)
}

func (c *checker) descend(id uint64, kind uint16, elements []element, depth int) (whole span, err error) {
	if depth > maxDepth {
		return span{}, faultf("page %d is too deep", id)
	}
	for i, e := range elements {
		under := span{e.key, e.key}
		if kind == branchPage {
			under, err = c.tree(e.child, depth+1)
		} else if e.flags == bucketFlag {
			err = c.bucket(id, e.value, depth+1)
		}
		if err != nil {
			return span{}, err
		}
		// Bolt finds a child in its parent by the child's first key.
		if !bytes.Equal(under.first, e.key) || bytes.Compare(e.key, whole.last) <= 0 {
			return span{}, faultf("the keys under page %d are out of order", id)
		}
		if i == 0 {
			whole.first = e.key
		}
		whole.last = under.last
	}
	return whole, nil
}

// bucket checks a value in page id that names a bucket's root, or else holds
// the bucket's only leaf.
func (c *checker) bucket(id uint64, value []byte, depth int) error {
	if len(value) == bucketHeaderBytes {
		_, err := c.tree(native.Uint64(value), depth)
		return err
	}
	if len(value) >= bucketHeaderBytes+headerBytes && native.Uint64(value) == 0 {
		p := page(value[bucketHeaderBytes:])
		if elements, used, ok := p.elements(); ok && used == uint64(len(p)) && p.kind() == leafPage && p.id() == 0 && p.overflow() == 0 {
			_, err := c.descend(id, leafPage, elements, depth)
			return err
		}
	}
	return faultf("page %d has a malformed bucket", id)
}
