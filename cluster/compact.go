package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/hashicorp/raft"
)

const (
	defaultSnapshotEntries = 32_768
	// leastLogBytes keeps a small state from being written out all the time.
	leastLogBytes = 32 << 20
	// trailingBytes of log outlive a snapshot, so that a follower which is a
	// little behind does not need it.
	trailingBytes = 16 << 20
)

// compact takes a snapshot when the log is half the size of the last one.
// Raft counts only entries, and here one can be a hundred bytes or a megabyte.
func (n *Node) compact(ctx context.Context) {
	since := &n.replica.sinceSnapshot
	for sleep(ctx, untilBeat(time.Second)) {
		entries, bytes := since.entries.Load(), since.bytes.Load()
		long := entries >= int64(n.config.SnapshotEntries)
		large := bytes >= leastLogBytes && bytes >= n.snapshotBytes()/2
		if entries == 0 || !long && !large {
			continue
		}
		err := n.tune(func(c *raft.ReloadableConfig) {
			c.TrailingLogs = min(uint64(max(entries*trailingBytes/max(bytes, 1), 16)), n.config.SnapshotEntries/4+1)
		})
		if err == nil {
			err = finish(ctx, n.raft.Load().Snapshot())
		}
		switch {
		case err == nil || errors.Is(err, raft.ErrNothingNewToSnapshot):
			since.entries.Add(-entries)
			since.bytes.Add(-bytes)
			n.counters.snapshots.Add(1)
		case ctx.Err() == nil:
			n.counters.failedSnapshots.Add(1)
			if n.throttle.Due("snapshot") {
				n.log.Warn("cannot take a snapshot, so the log keeps growing", "error", err)
			}
			sleep(ctx, 2*time.Second)
		}
	}
}

func (n *Node) snapshotBytes() int64 {
	if all, err := n.dir.Snapshots.List(); err == nil && len(all) > 0 {
		return all[0].Size
	}
	return 0
}
