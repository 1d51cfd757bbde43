//go:build faults

package faults

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

const diskBytes = 128 << 20

// disk is an ext4 filesystem on a loop file. Both the file and the mount are in
// the sandbox's own /run, and mount has the loop device clear itself, so the
// kernel removes all three however the run ends.
type disk struct {
	t           *testing.T
	image, root string
}

func newDisk(t *testing.T) *disk {
	dir, err := os.MkdirTemp("/run", "disk")
	if err != nil {
		t.Fatal(err)
	}
	d := &disk{t: t, image: filepath.Join(dir, "image"), root: filepath.Join(dir, "root")}
	d.must(errors.Join(os.Mkdir(d.root, 0o700), os.WriteFile(d.image, nil, 0o600), os.Truncate(d.image, diskBytes)))
	// No blocks are kept for root, and nothing is left to write in the background.
	d.run("mkfs.ext4", "-q", "-b", "4096", "-m", "0", "-N", "1024", "-E", "lazy_itable_init=0", d.image)
	d.mount()
	t.Cleanup(func() {
		d.run("umount", d.root)
		d.must(os.RemoveAll(dir))
	})
	return d
}

func (d *disk) must(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
}

func (d *disk) run(args ...string) {
	d.t.Helper()
	d.must(command("", args...))
}

// mount puts off the journal's own commits, so that little lasts unless it was synced.
func (d *disk) mount() { d.run("mount", "-t", "ext4", "-o", "loop,commit=600", d.image, d.root) }

// flush writes back everything, as the kernel does in its own time.
func (d *disk) flush() { d.run("sync", "--file-system", d.root) }

// losePower drops what has not reached the image. No process may be using the disk.
func (d *disk) losePower() {
	const mostTries = 10
	survivor := d.image + ".copy"
	for try := 1; ; try++ {
		d.run("cp", "--sparse=always", d.image, survivor)
		// A copy made during a writeback is of no one moment, which no real disk would show.
		err := command("", "cmp", d.image, survivor)
		if err == nil {
			break
		}
		if try == mostTries {
			d.t.Fatalf("the disk is still being written: %v", err)
		}
	}
	d.run("umount", d.root)
	d.must(os.Rename(survivor, d.image))
	d.mount()
}

func (d *disk) filler() string { return filepath.Join(d.root, "filler") }

// fill takes every free block. A file can still be written where it has blocks already.
func (d *disk) fill() {
	const block = 4096
	file, err := os.Create(d.filler())
	d.must(err)
	var size int64
	for step := int64(diskBytes); step >= block; {
		switch err := syscall.Fallocate(int(file.Fd()), 0, size, step); {
		case err == nil:
			size += step
		case errors.Is(err, syscall.ENOSPC):
			step /= 2
		case !errors.Is(err, syscall.EINTR):
			d.must(fmt.Errorf("filling the disk: %w", err))
		}
	}
	d.must(errors.Join(file.Sync(), file.Close()))
}

// free undoes fill, so that a power loss cannot bring it back.
func (d *disk) free() {
	d.must(os.Remove(d.filler()))
	d.run("sync", d.root)
}
