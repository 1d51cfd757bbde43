//go:build faults

package faults

import (
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
)

// flipBits flips one to eight bits in a stopped node's folder. It picks among
// the bytes that are not zero, since most of the others are unused.
func flipBits(r *rand.Rand, folder string) error {
	var paths []string
	err := filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	})
	if err != nil {
		return err
	}
	// Damage to a meta page passes for a torn write, and undoes one that was
	// synced. The promises assume that no disk does that.
	path, spared := filepath.Join(folder, "raft.db"), 2*os.Getpagesize()
	if other := paths[r.IntN(len(paths))]; r.IntN(2) == 0 && other != path {
		path, spared = other, 0
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	var used []int
	for at := spared; at < len(data); at++ {
		if data[at] != 0 {
			used = append(used, at)
		}
	}
	// In place, which also works on a full disk.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_SYNC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	for range min(1+r.IntN(8), len(used)) {
		at := used[r.IntN(len(used))]
		if _, err := file.WriteAt([]byte{data[at] ^ 1<<r.IntN(8)}, int64(at)); err != nil {
			return err
		}
	}
	return nil
}
