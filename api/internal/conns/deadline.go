package conns

import (
	"errors"
	"sync"
	"time"
)

// deadline is one direction's deadline. net/http moves it six times in each
// request, nearly always to later or to never, and each move would cost a
// change to a runtime timer. Here one timer stays set for the earliest time
// asked for, and the socket hears of a deadline only once it has passed.
type deadline struct {
	apply func(time.Time) error

	mu      sync.Mutex
	want    time.Time
	checkAt time.Time // zero while the timer is not running
	timer   *time.Timer
	applied bool
}

func (d *deadline) set(t time.Time) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.want = t
	return d.update()
}

func (d *deadline) update() error {
	if !d.want.IsZero() && (d.checkAt.IsZero() || d.want.Before(d.checkAt)) {
		left := time.Until(d.want)
		if left <= 0 {
			d.applied = true
			return d.apply(d.want)
		}
		if d.checkAt = d.want; d.timer == nil {
			d.timer = time.AfterFunc(left, d.check)
		} else {
			d.timer.Reset(left)
		}
	}
	if !d.applied {
		return nil
	}
	d.applied = false
	return d.apply(time.Time{})
}

func (d *deadline) check() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.checkAt = time.Time{}
	_ = d.update() // it fails only on a closed connection
}

// stop lets go of the timer, which would keep a closed connection in memory.
func (d *deadline) stop() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.want = (time.Time{}); d.timer != nil {
		d.timer.Stop()
	}
}

func (c *conn) SetReadDeadline(t time.Time) error  { return c.reading.set(t) }
func (c *conn) SetWriteDeadline(t time.Time) error { return c.writing.set(t) }
func (c *conn) SetDeadline(t time.Time) error {
	return errors.Join(c.reading.set(t), c.writing.set(t))
}
