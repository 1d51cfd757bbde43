package virtual

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
)

// Bubble is synctest.Test, except that goroutines may be left at its end. Raft
// never answers the commands that are queued when it shuts down, and one waits for each.
func Bubble(t *testing.T, test func(*testing.T)) {
	defer func() {
		if cause := recover(); cause != nil && !strings.Contains(fmt.Sprint(cause), "blocked goroutines remain") {
			panic(cause)
		}
	}()
	synctest.Test(t, test)
}
