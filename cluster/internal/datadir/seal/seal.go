// Package seal has the checksum that guards a data folder's files, and the
// error for one that fails it.
package seal

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"
)

// ErrDamaged means that a file does not hold what was written to it.
var ErrDamaged = errors.New("damaged")

// Sum is a checksum of the parts, and of where each ends. It is stored, so it
// can never change.
func Sum(parts ...[]byte) uint64 {
	var digest xxhash.Digest
	digest.Reset()
	var length [8]byte
	for _, part := range parts {
		binary.BigEndian.PutUint64(length[:], uint64(len(part)))
		_, _ = digest.Write(length[:]) // it cannot fail
		_, _ = digest.Write(part)
	}
	return digest.Sum64()
}

// Broken returns ErrDamaged, saying what is damaged and what to do. It does not
// wrap the fault, so that no caller takes damage for a file that is new.
func Broken(what, path, fault string) error {
	return fmt.Errorf("%s is %w (%s: %s); if other nodes are healthy, empty the data folder to rejoin as a new node, or else restore a backup",
		what, ErrDamaged, path, fault)
}
