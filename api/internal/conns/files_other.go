//go:build !unix

package conns

// Share is most, since this system has no limit on open files to divide.
func Share(most, _ int) int { return most }
