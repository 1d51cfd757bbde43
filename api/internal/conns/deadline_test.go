package conns

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestADeadlineReachesTheSocketExactlyWhenItPasses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var expired bool
		d := deadline{apply: func(at time.Time) error {
			expired = !at.IsZero()
			return nil
		}}
		defer d.stop()
		const never = time.Hour
		for i, step := range []struct {
			in, wait time.Duration
			expired  bool
		}{
			{10, 9, false}, {10, 9, false}, // moved to later
			{100, 1, false}, {5, 5, true}, // and to sooner
			{10, 9, false}, {never, 1000, false},
			{-1, 0, true}, {never, 0, false},
			{10, 0, false}, {300, 299, false}, {1, 1, true},
		} {
			at := time.Now().Add(step.in)
			if step.in == never {
				at = time.Time{}
			}
			err := d.set(at)
			time.Sleep(step.wait)
			synctest.Wait()
			if err != nil || expired != step.expired {
				t.Errorf("step %d: expired is %v, with error %v", i, expired, err)
			}
		}
	})
}
