package console

import (
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

func TestActivityFallsIntoItsBars(t *testing.T) {
	now := time.Date(2026, 5, 15, 10, 30, 20, 0, time.UTC)
	at := func(minutes, admitted int64) fsm.Minute {
		return fsm.Minute{StartMs: now.Truncate(time.Minute).UnixMilli() + minutes*60_000, Admitted: admitted, Refused: 1}
	}
	c := activityChart([]fsm.Minute{at(-60, 1000), at(-59, 10), at(0, 200), at(1, 30)}, periods[0], now)
	first, last := c.Bars[0], c.Bars[59]
	if c.Admitted != 240 || c.Refused != 3 || first.Admitted != 10 || last.Admitted != 230 || last.When != "10:30–10:31" {
		t.Errorf("%d admitted and %d refused, from %+v to %+v", c.Admitted, c.Refused, first, last)
	}
	if top := c.Grid[len(c.Grid)-1]; top.Text != "300" || last.RefusedBox.Y < top.Y {
		t.Errorf("the tallest bar is at %v, and the top line %+v", last.RefusedBox.Y, top)
	}
}

func TestAMeterIsFullOnlyWhenSpent(t *testing.T) {
	for _, c := range []struct {
		usage   client.Usage
		percent int
		level   string
	}{
		{client.Usage{Limit: 100, Used: 79, Remaining: 21}, 79, "fine"},
		{client.Usage{Limit: 100, Used: 79, Lost: 1, Remaining: 20}, 80, "near"},
		{client.Usage{Limit: 1e15, Used: 1e15 - 1, Remaining: 1}, 99, "near"},
		{client.Usage{Limit: 10, Used: 500, Lost: 5}, 100, "spent"},
		{client.Usage{}, 100, "spent"},
	} {
		if m := meterOf(c.usage); m.Percent != c.percent || m.Level != c.level || m.UsedWidth+m.LostWidth > 100 {
			t.Errorf("got %+v, want %d%% and %s", m, c.percent, c.level)
		}
	}
}
