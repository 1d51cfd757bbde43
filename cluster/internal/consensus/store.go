package consensus

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/datadir"
)

// slowWrite is the time past which a write to the log counts as slow.
const slowWrite = 250 * time.Millisecond

// Pace is how fast a node's log is being written.
type Pace struct {
	// Write is how long the last write took, or the current one so far if that is longer.
	Write time.Duration
	// Crawl is the time spent on slow writes since the last quick one.
	Crawl time.Duration
}

// store times the log's writes, and stops the node at its first error: after a
// failed sync, nothing is known about what the disk holds.
type store struct {
	datadir.Log
	fail func(error)

	mu    sync.Mutex
	began time.Time // of the write in progress; Raft makes one at a time
	done  Pace
}

func (s *store) pace() Pace {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.done
	if running := time.Since(s.began); !s.began.IsZero() && running > slowWrite {
		p = Pace{Write: max(p.Write, running), Crawl: p.Crawl + running}
	}
	return p
}

func (s *store) write(do func() error) error {
	began := time.Now()
	s.mu.Lock()
	s.began = began
	s.mu.Unlock()

	err := do()

	took := time.Since(began)
	s.mu.Lock()
	s.began, s.done = time.Time{}, Pace{Write: took, Crawl: s.done.Crawl + took}
	if took <= slowWrite {
		s.done.Crawl = 0
	}
	s.mu.Unlock()
	return s.checkWrite(err)
}

func (s *store) checkWrite(err error) error {
	switch {
	case err == nil:
	case errors.Is(err, datadir.ErrDamaged):
		s.fail(err)
	default:
		s.fail(fmt.Errorf("cannot write the log; free some space or replace the disk, then start this node again: %w", err))
	}
	return err
}

func (s *store) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

func (s *store) StoreLogs(entries []*raft.Log) error {
	return s.write(func() error { return s.Log.StoreLogs(entries) })
}

func (s *store) DeleteRange(first, last uint64) error {
	return s.checkWrite(s.Log.DeleteRange(first, last))
}

func (s *store) Set(key, value []byte) error {
	return s.write(func() error { return s.Log.Set(key, value) })
}

// SetUint64 does not return an error, on which Raft would panic. It ends Raft's
// goroutine instead, and leaves the node to stop in good order.
func (s *store) SetUint64(key []byte, value uint64) error {
	if s.write(func() error { return s.Log.SetUint64(key, value) }) != nil {
		runtime.Goexit()
	}
	return nil
}

// GetLog is like SetUint64 in that, but for an entry that is simply not there.
func (s *store) GetLog(index uint64, into *raft.Log) error {
	err := s.Log.GetLog(index, into)
	if err != nil && !errors.Is(err, raft.ErrLogNotFound) {
		s.fail(fmt.Errorf("cannot read the log: %w", err))
		runtime.Goexit()
	}
	return err
}

// snapshots stops the node if its snapshot turns out to be damaged.
type snapshots struct {
	raft.SnapshotStore
	fail func(error)
}

func (s snapshots) check(err error) error {
	if errors.Is(err, datadir.ErrDamaged) {
		s.fail(err)
	}
	return err
}

func (s snapshots) List() ([]*raft.SnapshotMeta, error) {
	all, err := s.SnapshotStore.List()
	return all, s.check(err)
}

func (s snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, data, err := s.SnapshotStore.Open(id)
	return meta, data, s.check(err)
}
