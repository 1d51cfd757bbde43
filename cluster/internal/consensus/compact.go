package consensus

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/clock"
	"github.com/keytoll/keytoll/cluster/internal/logs"
)

const (
	// leastLogBytes keeps a small state from being written out all the time.
	leastLogBytes = 32 << 20
	// trailingBytes of log outlive a snapshot, so that a follower which is a
	// little behind does not need it.
	trailingBytes = 16 << 20
)

// Run takes a snapshot before the log is half the size of the last one.
// Raft counts only entries, and here one can be a hundred bytes or a megabyte.
func (r *Raft) Run(ctx context.Context) {
	since, mostEntries := &r.sinceSnapshot, r.config.SnapshotEntries
	var throttle logs.Throttle
	// Each node goes a different way to the limit, so that they do not all stall at once.
	for share := drawShare(); r.config.Clock.AwaitBeat(ctx, time.Second); {
		entries, bytes := since.entries.Load(), since.bytes.Load()
		long := float64(entries) >= share*float64(mostEntries)
		large := float64(bytes) >= share*leastLogBytes && float64(bytes) >= share*float64(r.snapshotBytes()/2)
		if entries == 0 || !long && !large {
			continue
		}
		err := r.tune(func(c *raft.ReloadableConfig) {
			c.TrailingLogs = min(uint64(max(entries*trailingBytes/max(bytes, 1), 16)), mostEntries/4+1)
		})
		if err == nil {
			err = finish(ctx, r.raft.Load().Snapshot())
		}
		switch {
		case err == nil || errors.Is(err, raft.ErrNothingNewToSnapshot):
			since.entries.Add(-entries)
			since.bytes.Add(-bytes)
			r.snapshots.Add(1)
			share = drawShare()
		case ctx.Err() == nil:
			r.failedSnapshots.Add(1)
			if throttle.Due("snapshot") {
				r.config.Log.Warn("cannot take a snapshot, so the log keeps growing", "error", err)
			}
			clock.Sleep(ctx, 2*time.Second)
		}
	}
}

func drawShare() float64 { return 1 - rand.Float64()/3 }

func (r *Raft) snapshotBytes() int64 {
	if all, err := r.config.Disk.Snapshots.List(); err == nil && len(all) > 0 {
		return all[0].Size
	}
	return 0
}
