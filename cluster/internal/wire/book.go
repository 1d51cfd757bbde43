package wire

import (
	"sync"

	"github.com/keytoll/keytoll/cluster/internal/wake"
)

const maxAddresses = 4096

// Book knows where each node was last seen. Connections look an id up when
// they are dialed, so nodes can all move at once, with no leader to record it.
// The zero value is ready.
type Book struct {
	mu      sync.Mutex
	byID    map[string]Self
	changed wake.Beacon // when some node's address has
}

// Note records a node's address, unless one from a later start is known.
func (b *Book) Note(node Self) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byID == nil || len(b.byID) >= maxAddresses {
		b.byID = map[string]Self{} // live nodes are noted again within a second
	}
	if known := b.byID[node.ID]; node.Starts >= known.Starts {
		b.byID[node.ID] = node
		if node.Address != known.Address {
			b.changed.Fire()
		}
	}
}

// Address returns a node's address, or "" if none is known.
func (b *Book) Address(id string) string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.byID[id].Address
}
