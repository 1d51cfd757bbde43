package fsm

import (
	"testing"

	"github.com/keytoll/keytoll/limiter"
)

// A write moves the cluster's time too, just before each Settle here.
func TestWritesDoNotLengthenTheWaitForANode(t *testing.T) {
	l := logAt(Format)
	l.settle(21, limiter.Settlement{}) // and is not heard of again
	for second := 1; second <= 610; second++ {
		l.nowMs += 1000
		l.do(Command{Mark: true})
		l.settle(11, limiter.Settlement{})
		if waits := l.LatestMs() < l.nowMs; second > 30 && second < 590 && !waits || second > 600 && waits {
			t.Fatalf("after %d s, statements wait: %t", second, waits)
		}
	}
}
