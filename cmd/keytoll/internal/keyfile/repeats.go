package keyfile

import (
	"encoding/hex"
	"fmt"
	"math"
	"strings"
)

const ulidLength = 26

// repeats finds rows that contradict earlier ones. The cluster cannot, in a dry
// run, since it sees one batch at a time and keeps none.
type repeats struct {
	byHash map[[16]byte]firstRow // half a SHA-256 tells keys apart
	byID   map[string]int
}

type firstRow struct {
	line              int
	expiresMs         int64
	revoked, disabled bool
}

func newRepeats() repeats {
	return repeats{byHash: map[[16]byte]firstRow{}, byID: map[string]int{}}
}

// check reports whether an earlier row gave the same key.
func (r repeats) check(row *Row) (bool, error) {
	k := &row.Key
	var hash [16]byte
	if _, err := hex.Decode(hash[:], []byte(k.Hash[:2*len(hash)])); err != nil {
		return false, err
	}
	this := firstRow{line: row.Line, expiresMs: math.MaxInt64, revoked: k.RevokedAt != nil, disabled: k.Enabled != nil && !*k.Enabled}
	if k.ExpiresAt != nil {
		this.expiresMs = k.ExpiresAt.UnixMilli()
	}
	if first, ok := r.byHash[hash]; ok {
		// The first row wins, which must not undo what this one says of the key's end.
		if !first.revoked && (this.revoked || this.disabled && !first.disabled || this.expiresMs < first.expiresMs) {
			return false, fmt.Errorf("the same key is on line %d, but only here is it revoked, disabled or expiring so soon: delete one of the rows", first.line)
		}
		return true, nil
	}
	if id := k.ID; id != "" {
		if len(id) == ulidLength {
			id = strings.ToUpper(id) // ULIDs are the same in either case
		}
		if line, ok := r.byID[id]; ok {
			return false, fmt.Errorf("id: line %d has the same id, for a different key", line)
		}
		r.byID[strings.Clone(id)] = row.Line
	}
	r.byHash[hash] = this
	return false, nil
}
