//go:build unix

package conns

import (
	"math"
	"syscall"
)

// Share is most, or one in parts of the files that this process may open if that is fewer.
func Share(most, parts int) int {
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil {
		return most
	}
	return min(most, int(min(files.Cur, math.MaxInt32))/parts)
}
