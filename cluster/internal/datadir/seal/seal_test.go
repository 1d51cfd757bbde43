package seal

import (
	"testing"

	"github.com/cespare/xxhash/v2"
)

// Another sum would make every stored folder read as damaged.
func TestSumNeverChanges(t *testing.T) {
	want := xxhash.Sum64String("\x00\x00\x00\x00\x00\x00\x00\x02ab\x00\x00\x00\x00\x00\x00\x00\x01c")
	if got := Sum([]byte("ab"), []byte("c")); got != want {
		t.Errorf("got %x, want %x", got, want)
	}
}
