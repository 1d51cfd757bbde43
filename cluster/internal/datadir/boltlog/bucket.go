package boltlog

import (
	"go.etcd.io/bbolt"

	"github.com/keytoll/keytoll/cluster/internal/datadir/seal"
)

// bucket keeps the total of its records' checksums as its Bolt sequence number.
// That is stored beside the pointer to its pages, so it costs no extra write, and
// it tells if a record is changed, lost, or comes back from a stale page.
type bucket struct{ bolt *bbolt.Bucket }

func (b bucket) put(key, value []byte) error {
	if err := b.bolt.SetSequence(b.totalWithout(key) + seal.Sum(key, value)); err != nil {
		return err
	}
	return b.bolt.Put(key, value)
}

func (b bucket) delete(key []byte) error {
	if err := b.bolt.SetSequence(b.totalWithout(key)); err != nil {
		return err
	}
	return b.bolt.Delete(key)
}

func (b bucket) totalWithout(key []byte) uint64 {
	if old := b.bolt.Get(key); old != nil {
		return b.bolt.Sequence() - seal.Sum(key, old)
	}
	return b.bolt.Sequence()
}

// total adds up what the bucket really holds.
func (b bucket) total() (total uint64) {
	c := b.bolt.Cursor()
	for key, value := c.First(); key != nil; key, value = c.Next() {
		total += seal.Sum(key, value)
	}
	return total
}

func (b bucket) isIntact() bool { return b.total() == b.bolt.Sequence() }
