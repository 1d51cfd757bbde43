package core

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"runtime"
	"slices"
	"sync"

	"github.com/keytoll/keytoll/limiter"
)

// mostParts bounds the cores that one page takes from decisions.
const mostParts = 4

func parts() int { return min(runtime.GOMAXPROCS(0), mostParts) }

// visitParts visits the parts of a scan at the same time.
func visitParts[T, Out any](scans []iter.Seq[*T], visit func(iter.Seq[*T]) Out) []Out {
	out := make([]Out, len(scans))
	var wg sync.WaitGroup
	for i, scan := range scans {
		wg.Go(func() { out[i] = visit(scan) })
	}
	wg.Wait()
	return out
}

// entry stands for a key or an owner in a ranking, so that only the winners are ever copied.
type entry struct {
	score, tieBreak int64
	subject         limiter.Subject
}

// compareEntries puts the highest first.
func compareEntries(a, b entry) int {
	if a.score != b.score {
		return cmp.Compare(b.score, a.score)
	}
	return cmp.Compare(b.tieBreak, a.tieBreak)
}

// ranking keeps the highest entries that it is given, in order.
type ranking struct {
	most    int
	entries []entry
}

func (r *ranking) isFull() bool { return len(r.entries) == r.most }

func (r *ranking) add(entries ...entry) {
	for _, e := range entries {
		if r.isFull() && compareEntries(e, r.entries[r.most-1]) >= 0 {
			continue
		}
		at, _ := slices.BinarySearchFunc(r.entries, e, compareEntries)
		r.entries = slices.Insert(r.entries[:min(len(r.entries), r.most-1)], at, e)
	}
}

// rankedPage picks a page of what entryOf accepts, highest first. With inOrder, each
// part yields its entries highest first, so a full page ends its scan.
func rankedPage[T any](p Paging, scans []iter.Seq[*T], inOrder bool, entryOf func(*T) (entry, bool)) (page []entry, next *string, _ error) {
	first := entry{score: math.MaxInt64}
	if _, err := fmt.Sscanf(p.Cursor, "%d-%d", &first.score, &first.tieBreak); err != nil && p.Cursor != "" {
		return nil, nil, errBadCursor()
	}
	size := p.size()
	all := ranking{most: size + 1}
	for _, entries := range visitParts(scans, func(scan iter.Seq[*T]) []entry {
		part := ranking{most: size + 1}
		for item := range scan {
			if e, ok := entryOf(item); ok && compareEntries(e, first) >= 0 {
				if part.add(e); inOrder && part.isFull() {
					break
				}
			}
		}
		return part.entries
	}) {
		all.add(entries...)
	}
	if all.isFull() {
		return all.entries[:size], new(fmt.Sprintf("%d-%d", all.entries[size].score, all.entries[size].tieBreak)), nil
	}
	return all.entries, nil, nil
}
