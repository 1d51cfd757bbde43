// Package heap fits the garbage collector to a node, whose heap is mostly keys
// that never die. Go's default, to collect whenever the heap has doubled, runs
// far too often with a few keys and takes far too much memory with a million.
package heap

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	leastHeadroom = 64 << 20
	leastPercent  = 20
	mostPercent   = 800

	// A process is at rest if it allocates less than restBytes in restTime.
	restTime  = 5 * time.Second
	restBytes = 1 << 20

	live = "/gc/heap/live:bytes"
)

// Tune adjusts the collector after each collection, unless GOGC is set. Until
// ctx ends, it also gives memory back to the system when a burst is over.
func Tune(ctx context.Context) {
	if os.Getenv("GOGC") == "" {
		adjust(struct{}{})
		go shrinkAtRest(ctx)
	}
}

func read(name string) int64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

func adjust(struct{}) {
	debug.SetGCPercent(int(min(max(100*leastHeadroom/(read(live)+1), leastPercent), mostPercent)))
	runtime.AddCleanup(new(*byte), adjust, struct{}{}) // garbage, so it runs after the next collection
}

// shrinkAtRest is needed because Go keeps the headroom of its last burst for good.
func shrinkAtRest(ctx context.Context) {
	var before, atShrink int64
	for ticks := time.Tick(restTime); ; {
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
		allocated := read("/gc/heap/allocs:bytes")
		if allocated-before < restBytes && allocated-atShrink > leastHeadroom {
			debug.FreeOSMemory()
			atShrink = allocated
		}
		before = allocated
	}
}
