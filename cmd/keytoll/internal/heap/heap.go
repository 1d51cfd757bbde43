// Package heap fits the garbage collector to a node, whose heap is mostly keys
// that never die. Go's default, to collect whenever the heap has doubled, runs
// far too often with a few keys and takes far too much memory with a million.
package heap

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	leastHeadroom = 64 << 20
	leastPercent  = 22
	mostPercent   = 800
)

// Tune adjusts the collector after each collection, unless GOGC is set.
func Tune() {
	if os.Getenv("GOGC") == "" {
		adjust(struct{}{})
	}
}

func adjust(struct{}) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(int(min(max(100*leastHeadroom/(live[0].Value.Uint64()+1), leastPercent), mostPercent)))
	runtime.AddCleanup(new(*byte), adjust, struct{}{}) // garbage, so it runs after the next collection
}
