package lane

import (
	"context"
	"errors"
	"os"
	"sync"
	"time"
)

// watchAfter is how long a request waits before its connection is watched.
// Most waits are over by then, and never pay for it.
const watchAfter = 50 * time.Millisecond

// watch is the context of a connection's requests. It ends if the client goes
// away during a wait, so that the request is not charged.
type watch struct {
	context.Context
	cancel context.CancelFunc
	tape   *tape
	timer  *time.Timer
	ended  chan struct{} // a run of the timer sends on it

	mu              sync.Mutex
	handling, armed bool
}

func newWatch(parent context.Context, t *tape) *watch {
	w := &watch{tape: t, ended: make(chan struct{})}
	w.Context, w.cancel = context.WithCancel(parent)
	return w
}

// Done is how the watch learns that a request is about to wait.
func (w *watch) Done() <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.handling && !w.armed {
		_ = w.tape.socket.SetReadDeadline(time.Time{}) // an exchange's would end the watch at once
		if w.armed = true; w.timer == nil {
			w.timer = time.AfterFunc(watchAfter, w.run)
		} else {
			w.timer.Reset(watchAfter)
		}
	}
	return w.Context.Done()
}

// run has the tape to itself until end returns.
func (w *watch) run() {
	if len(w.tape.kept) < maxHead+maxBody {
		if err := w.tape.fill(); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			w.cancel()
		}
	}
	w.ended <- struct{}{}
}

func (w *watch) begin() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.handling = true
}

// end stops watching, and reports whether the request waited. If so, the socket's read deadline has moved.
func (w *watch) end() (waited bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	running := w.armed && !w.timer.Stop()
	waited, w.handling, w.armed = w.armed, false, false
	if running {
		_ = w.tape.socket.SetReadDeadline(time.Unix(1, 0)) // on a closed socket, the read has ended anyway
		<-w.ended
	}
	return waited
}
