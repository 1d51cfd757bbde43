package consensus

import (
	"fmt"

	"github.com/hashicorp/raft"
)

// strictLog stops the node when its log cannot be written. After a failed
// sync, nothing is known about what the disk holds.
type strictLog struct {
	raft.LogStore
	fail func(error)
}

func (s strictLog) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

func (s strictLog) StoreLogs(entries []*raft.Log) error {
	err := s.LogStore.StoreLogs(entries)
	if err != nil {
		s.fail(fmt.Errorf("cannot write the log; free some space or replace the disk, then start this node again: %w", err))
	}
	return err
}
