package core

import (
	"crypto/rand"
	"hash/crc32"

	"github.com/keytoll/keytoll/fsm"
)

const (
	base62         = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
	checksumLength = 6
	// minLength leaves 22 random characters, which is 130 bits.
	minLength = 22 + checksumLength
	maxLength = 128
)

// secret is a new secret, and the two things that are kept of it.
type secret struct {
	text    string
	hash    fsm.Hash
	display string
}

// newSecret makes the prefix, random base62, and then the CRC32 of both in base62.
func newSecret(ks *fsm.Keyspace) secret {
	text := []byte(ks.Prefix)
	var random [64]byte
	for want := len(ks.Prefix) + ks.Length - checksumLength; len(text) < want; {
		_, _ = rand.Read(random[:])
		for _, b := range random {
			// Dropping 62 and 63 keeps every character equally likely.
			if b &= 63; int(b) < len(base62) && len(text) < want {
				text = append(text, base62[b])
			}
		}
	}
	var checksum [checksumLength]byte
	for i, sum := checksumLength-1, crc32.ChecksumIEEE(text); i >= 0; i, sum = i-1, sum/62 {
		checksum[i] = base62[sum%62]
	}
	text = append(text, checksum[:]...)
	return secret{text: string(text), hash: fsm.HashSecret(string(text)), display: string(text[:ks.DisplayLength])}
}
