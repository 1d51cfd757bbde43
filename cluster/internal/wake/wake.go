// Package wake tells goroutines that something has changed, without ever
// blocking the one that tells.
package wake

import "sync"

// Beacon wakes everyone who is waiting. The zero value is ready.
type Beacon struct {
	mu sync.Mutex
	ch chan struct{}
}

// Next is closed by the next Fire. Take it before checking what it announces.
func (b *Beacon) Next() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ch == nil {
		b.ch = make(chan struct{})
	}
	return b.ch
}

// Fire wakes those who have called Next.
func (b *Beacon) Fire() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ch != nil {
		close(b.ch)
		b.ch = nil
	}
}

// Poke wakes the one reader of a channel with room for one.
func Poke(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}
