package console

import (
	"fmt"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

// chart is stacked bars of admitted and refused requests. Positions are
// percentages, so that it fills any width while its text keeps its size.
type chart struct {
	Bars              []bar
	Grid              []gridLine
	Admitted, Refused int64
}

type bar struct {
	When              string
	Tick              string // under the axis; most bars have none
	Admitted, Refused int64

	Slot, AdmittedBox, RefusedBox box
	Middle                        percent
}

type box struct{ X, Y, Width, Height percent }

type gridLine struct {
	Y    percent
	Text string
}

type percent float64

func (p percent) String() string { return fmt.Sprintf("%.2f%%", float64(p)) }

func share(part, whole int64) percent { return percent(100 * float64(part) / float64(max(whole, 1))) }

// newChart lays out bars that have their counts and their names.
func newChart(bars []bar) chart {
	c := chart{Bars: bars}
	var tallest int64
	for _, b := range bars {
		c.Admitted, c.Refused, tallest = c.Admitted+b.Admitted, c.Refused+b.Refused, max(tallest, b.Admitted+b.Refused)
	}
	step := gridStep(tallest)
	top := max((tallest+step-1)/step, 1) * step
	for level := int64(0); level <= top; level += step {
		c.Grid = append(c.Grid, gridLine{100 - share(level, top), brief(level)})
	}
	height := func(count int64) percent {
		const leastVisible = 0.6
		if count == 0 {
			return 0
		}
		return max(share(count, top), leastVisible)
	}
	slot := share(1, int64(len(bars)))
	for i := range bars {
		b := &bars[i]
		b.Slot = box{X: slot * percent(i), Width: slot, Height: 100}
		b.Middle = b.Slot.X + slot/2
		admitted, refused := height(b.Admitted), height(b.Refused)
		b.AdmittedBox = box{b.Slot.X + slot*0.14, 100 - admitted, slot * 0.72, admitted}
		b.RefusedBox = box{b.AdmittedBox.X, 100 - admitted - refused, b.AdmittedBox.Width, refused}
	}
	return c
}

// gridStep is the smallest round step that reaches tallest in four.
func gridStep(tallest int64) int64 {
	for power := int64(1); ; power *= 10 {
		for _, digit := range []int64{1, 2, 5} {
			if digit*power > (tallest-1)/4 {
				return digit * power
			}
		}
	}
}

// period is a stretch of the cluster's activity, and how finely it is drawn.
type period struct {
	ID, Name, BarName string
	length, bar, tick time.Duration
}

var periods = []period{
	{"1h", "1 hour", "minute", time.Hour, time.Minute, 15 * time.Minute},
	{"6h", "6 hours", "5 minutes", 6 * time.Hour, 5 * time.Minute, 90 * time.Minute},
	{"24h", "24 hours", "20 minutes", 24 * time.Hour, 20 * time.Minute, 6 * time.Hour},
}

func activityChart(minutes []fsm.Minute, p period, now time.Time) chart {
	first := now.UTC().Truncate(p.bar).Add(p.bar - p.length)
	bars := make([]bar, p.length/p.bar)
	for i := range bars {
		start := first.Add(time.Duration(i) * p.bar)
		bars[i].When = start.Format("15:04") + "–" + start.Add(p.bar).Format("15:04")
		if start.Truncate(p.tick).Equal(start) {
			bars[i].Tick = start.Format("15:04")
		}
	}
	for _, m := range minutes {
		if since := time.UnixMilli(m.StartMs).Sub(first); since >= 0 {
			b := &bars[min(int(since/p.bar), len(bars)-1)] // another node's clock may be ahead
			b.Admitted, b.Refused = b.Admitted+m.Admitted, b.Refused+m.Refused
		}
	}
	return newChart(bars)
}

func historyChart(days []client.HistoryDay) (chart, error) {
	bars := make([]bar, len(days))
	for i, d := range days {
		date, err := time.Parse(time.DateOnly, d.Date)
		if err != nil {
			return chart{}, err
		}
		bars[i] = bar{When: date.Format("Mon 2 Jan"), Admitted: d.Admitted, Refused: d.Refused}
		if (len(days)-1-i)%7 == 0 {
			bars[i].Tick = date.Format("2 Jan")
		}
	}
	return newChart(bars), nil
}
