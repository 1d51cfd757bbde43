package usage

import "sync/atomic"

// Cell holds a subject's usage. The zero value has spent nothing.
type Cell struct {
	current atomic.Pointer[Packed]
	draft   *Draft
}

// Version says which of a cell's usages to read.
type Version bool

const (
	// Published is what the last command left. Anyone may read it.
	Published Version = false
	// Drafted is what the running command has made of it so far, and is only for that command.
	Drafted Version = true
)

// Read allocates nothing. The result's ledgers may lie in the buffer.
//
//go:noinline
func (c *Cell) Read(v Version, buffer *Buffer) Usage {
	if v == Drafted && c.draft != nil {
		return c.draft.Usage
	}
	return c.current.Load().Unpack(buffer)
}

// View is small enough to be inlined, as long as Read is not, so its result can stay on the caller's stack.
func (c *Cell) View(v Version) *Usage { return new(c.Read(v, new(Buffer))) }

// Capture returns the published usage for a snapshot, or nil if there has never been one.
func (c *Cell) Capture() *Packed { return c.current.Load() }

// Erase empties a cell that has no draft.
func (c *Cell) Erase() { c.current.Store(nil) }

// Prefetch brings usage into the processor's cache. It lies scattered in memory, and in a loop this
// short the misses overlap, where a scan would wait for each. The sum keeps the reads from being dropped.
//
//go:noinline
func Prefetch(cells []*Cell) (sum int64) {
	for _, c := range cells {
		if p := c.current.Load(); p != nil && p.shared != nil { // its first field and its last
			sum += int64(p.used[fewLedgers-1])
		}
	}
	return sum
}
