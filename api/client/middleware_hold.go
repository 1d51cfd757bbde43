package client

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	// closeWait is how long a response's end waits for its hold to close, so that the
	// caller's next request finds the room free. After that the close goes on by itself.
	closeWait    = time.Second
	closeTimeout = 2 * time.Minute
	closePause   = time.Second
)

type holdKey struct{}

// Report tells Middleware what the request has really cost so far. Each amount
// replaces the last that was reported for its unit, and one that is never reported
// stays at its estimate. Tags are gathered by name too. It reports false if the
// request has no open hold.
//
// The hold is closed when the handler ends, even if the caller has hung up. It is
// cancelled only if nothing was reported and no 2xx response was begun.
func Report(ctx context.Context, actual Amounts) bool {
	h, _ := ctx.Value(holdKey{}).(*openHold)
	if h == nil {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.ended {
		return false
	}
	if h.actual == nil {
		h.actual = &Amounts{Units: map[string]int64{}, Tags: map[string]string{}}
	}
	maps.Copy(h.actual.Tags, actual.Tags)
	if maps.Copy(h.actual.Units, actual.Units); actual.Cost != nil {
		h.actual.Cost = new(*actual.Cost)
	}
	return true
}

// openHold is one request's hold.
type openHold struct {
	client *Client
	key    string

	mu     sync.Mutex
	hold   Hold     // with its Terms
	actual *Amounts // nil until something is reported
	ended  bool
}

func (h *openHold) serve(next http.Handler, w http.ResponseWriter, r *http.Request, onError func(*http.Request, error)) {
	watched, returned := &statusWriter{ResponseWriter: w}, false
	running, stop := context.WithCancel(context.WithoutCancel(r.Context()))
	go h.keepOpen(running, h.hold)
	defer func() { // after a panic too
		stop()
		if returned && r.Context().Err() == nil {
			watched.begin(http.StatusOK) // as net/http is about to
		}
		h.mu.Lock()
		if h.ended = true; h.actual == nil && watched.status != 0 && watched.status < http.StatusMultipleChoices {
			h.actual = new(Amounts)
		}
		hold := h.hold
		h.mu.Unlock()

		done := make(chan struct{})
		go func() { // ends with closeTimeout
			defer close(done)
			ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), closeTimeout)
			defer cancel()
			if err := h.end(ctx, hold); err != nil {
				onError(r, fmt.Errorf("closing hold %s of key %s: %w", hold.ID, h.key, err))
			}
		}()
		select {
		case <-done:
		case <-time.After(closeWait):
		}
	}()
	next.ServeHTTP(watched, r.WithContext(context.WithValue(r.Context(), holdKey{}, h)))
	returned = true
}

// keepOpen extends the hold at each third of its duration, so that one extension can fail. If the
// cluster refuses, the hold runs out, and its end charges what is owed.
func (h *openHold) keepOpen(ctx context.Context, hold Hold) {
	duration, err := time.ParseDuration(hold.Terms.Hold)
	for err == nil && sleep(ctx, max(duration, time.Second)/3) == nil {
		var extended *Hold
		if extended, err = h.client.ExtendHold(ctx, hold.ID, Extension{Hold: hold.Terms.Hold}); err == nil {
			h.mu.Lock()
			h.hold.ExpiresAt = extended.ExpiresAt
			h.mu.Unlock()
		} else if !isRuling(err) {
			err = nil
		}
	}
}

// end counts the amounts even if the cluster refuses the tags, which may be the caller's own words.
func (h *openHold) end(ctx context.Context, hold Hold) error {
	err := h.settle(ctx, hold)
	if p, ok := errors.AsType[*Problem](err); ok && p.Status == http.StatusUnprocessableEntity && h.actual != nil && len(h.actual.Tags) > 0 {
		h.actual.Tags = nil
		return cmp.Or(h.settle(ctx, hold), err)
	}
	return err
}

func (h *openHold) settle(ctx context.Context, hold Hold) error {
	err := persist(ctx, func() (*Balance, error) {
		if h.actual == nil {
			return h.client.CancelHold(ctx, hold.ID)
		}
		return h.client.CloseHold(ctx, hold.ID, *h.actual)
	})
	// The cluster forgets a hold ten minutes after it ran out.
	p, _ := errors.AsType[*Problem](err)
	if p == nil || p.Reason != ReasonHoldExpired && (p.Code != ProblemNotFound || time.Now().Before(hold.ExpiresAt.Time)) {
		return err
	}
	if owed := h.owed(hold); owed.Cost > 0 || len(owed.Units) > 0 {
		return persist(ctx, func() (*Balance, error) { return h.client.Charge(ctx, h.key, owed) })
	}
	return nil
}

// persist repeats a call that is safe to repeat until the cluster has ruled on it.
func persist(ctx context.Context, call func() (*Balance, error)) error {
	for {
		_, err := call()
		if err == nil || isRuling(err) || sleep(ctx, closePause) != nil {
			return err
		}
	}
}

// isRuling reports whether asking again would get the same error.
func isRuling(err error) bool {
	p, _ := errors.AsType[*Problem](err)
	return p != nil && p.Status < http.StatusInternalServerError && p.Status != http.StatusTooManyRequests
}

// owed is the true amounts, less what the hold's expiry has charged.
func (h *openHold) owed(hold Hold) Charge {
	owed := Charge{Units: map[string]int64{}, RequestID: hold.ID}
	if h.actual == nil {
		return owed
	}
	owed.Tags = h.actual.Tags
	var charged int64
	if hold.Terms.OnExpiry != CancelOnExpiry {
		charged = 1
	}
	estimate := hold.Terms.Cost
	owed.Cost = max(*cmp.Or(h.actual.Cost, &estimate)-charged*estimate, 0)
	maps.Copy(owed.Units, hold.Terms.Units)
	maps.Copy(owed.Units, h.actual.Units)
	for unit := range owed.Units {
		if owed.Units[unit] -= charged * hold.Terms.Units[unit]; owed.Units[unit] <= 0 {
			delete(owed.Units, unit)
		}
	}
	return owed
}

// statusWriter notes the status that a response began with.
type statusWriter struct {
	http.ResponseWriter
	status int
}

func (w *statusWriter) begin(status int) {
	if w.status == 0 && (status >= http.StatusOK || status == http.StatusSwitchingProtocols) {
		w.status = status
	}
}

func (w *statusWriter) WriteHeader(status int) {
	w.begin(status)
	w.ResponseWriter.WriteHeader(status)
}

func (w *statusWriter) Write(b []byte) (int, error) {
	w.begin(http.StatusOK)
	return w.ResponseWriter.Write(b)
}

// Flush is for handlers that ask for an http.Flusher.
func (w *statusWriter) Flush() { _ = w.FlushError() }

// FlushError is for an http.ResponseController.
func (w *statusWriter) FlushError() error {
	w.begin(http.StatusOK)
	return http.NewResponseController(w.ResponseWriter).Flush()
}

// Hijack counts as a success: the handler serves what it likes from here on.
func (w *statusWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	w.begin(http.StatusSwitchingProtocols)
	return http.NewResponseController(w.ResponseWriter).Hijack()
}

// Unwrap is for an http.ResponseController.
func (w *statusWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
