package selfservice

import (
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachReasonIsLoggedOnceInAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l refusalLog
		got := []int{l.due("expired"), l.due("expired"), l.due("issuer"), l.due("expired")}
		time.Sleep(logRefusalEvery)
		got = append(got, l.due("expired"), l.due("expired"))
		if want := []int{1, 0, 1, 0, 3, 0}; !slices.Equal(got, want) {
			t.Errorf("the lines stand for %v refusals, want %v", got, want)
		}
		for i := range 3 * maxReasons {
			l.due(strconv.Itoa(i))
		}
		if len(l.reasons) > maxReasons {
			t.Errorf("%d reasons are kept", len(l.reasons))
		}
	})
}
