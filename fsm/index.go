package fsm

import (
	"encoding/binary"
	"sync"
	"sync/atomic"
)

// slot is a key's permanent place. What it points to is replaced, never changed.
type slot struct {
	key   atomic.Pointer[Key]
	usage usageCell
}

// hashIndex finds a key by any of its secrets. It is sharded so that no lock is
// shared by all keys. It stores only 64 bits of a hash, since the key has the rest.
type hashIndex [256]hashShard

type hashShard struct {
	mu     sync.RWMutex
	byHead map[uint64]*slot
	// clashes holds hashes whose head was taken. Chance never puts one here,
	// but an import can.
	clashes map[Hash]*slot
	_       [24]byte // one shard per cache line
}

func (x *hashIndex) shard(h *Hash) (*hashShard, uint64) {
	return &x[h[8]], binary.LittleEndian.Uint64(h[:])
}

func (x *hashIndex) find(h *Hash) *Key {
	shard, head := x.shard(h)
	shard.mu.RLock()
	defer shard.mu.RUnlock()
	found := shard.byHead[head]
	if found == nil {
		return nil
	}
	if k := found.key.Load(); k.has(h) {
		return k
	}
	if found = shard.clashes[*h]; found != nil {
		return found.key.Load()
	}
	return nil
}

func (x *hashIndex) add(h *Hash, to *slot) {
	shard, head := x.shard(h)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if shard.byHead == nil {
		shard.byHead, shard.clashes = map[uint64]*slot{}, map[Hash]*slot{}
	}
	if shard.byHead[head] == nil {
		shard.byHead[head] = to
	} else {
		shard.clashes[*h] = to
	}
}
