package lane

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"os"
	"sync/atomic"
	"time"
)

// conn is a borrowed connection.
type conn struct {
	*tape
	lane     *Lane
	server   *http.Server
	watch    *watch
	exchange *exchange // nil where there is none
	// idle is cleared by whichever comes first, the next request or a stop.
	idle atomic.Bool

	scanner scanner
	readErr error        // of the current request
	blank   http.Request // what the server knows of the connection
	request http.Request
	body    body
	reply   reply

	answeredAt time.Time
	readUntil  time.Time
}

type body struct{ bytes.Reader }

func (*body) Close() error { return nil }

func newConn(l *Lane, t *tape, first *http.Request) *conn {
	c := &conn{tape: t, lane: l, watch: newWatch(first.Context(), t), exchange: newExchange(t), scanner: newScanner(), reply: reply{header: http.Header{}}}
	c.server = first.Context().Value(http.ServerContextKey).(*http.Server)
	c.blank = *first.WithContext(c.watch)
	c.blank.Body = &c.body
	return c
}

// serve answers r, whose head the server has read, and those that follow it.
func (c *conn) serve(r *http.Request) {
	givenBack := false
	defer func() {
		if c.watch.end(); !givenBack {
			_ = c.socket.Close()
		}
	}()
	defer context.AfterFunc(c.lane.stopping, func() {
		if c.idle.CompareAndSwap(true, false) {
			_ = c.socket.Close()
		}
	})()

	for c.send(c.handle(r)) && c.awaitNext() {
		if r = c.readHead(r.Method == http.MethodPost); r == nil {
			givenBack = !errors.Is(c.readErr, os.ErrDeadlineExceeded) && c.giveBack(c.server)
			return
		}
	}
}

// handle reads a request's body and has the handler make the reply. It reports whether the handler waited.
func (c *conn) handle(r *http.Request) (waited bool) {
	length := int(r.ContentLength)
	c.readWhile(func() bool { return len(c.kept) < length })
	length = min(length, len(c.kept)) // the handler sees a body that was cut short
	c.body.Reset(c.kept[:length])
	q := &c.request
	*q = c.blank
	q.Method, q.RequestURI, q.URL, q.Host, q.Header, q.ContentLength = r.Method, r.RequestURI, r.URL, r.Host, r.Header, r.ContentLength

	c.reply.reset()
	c.watch.begin()
	c.lane.handler.ServeHTTP(&c.reply, q)
	if waited = c.watch.end(); waited {
		c.readUntil = time.Time{} // the watch has moved it
	}
	c.drop(length)
	return waited
}

// send sends the reply, and reports whether the connection stays open.
func (c *conn) send(waited bool) bool {
	now := time.Now()
	if now.Unix() != c.answeredAt.Unix() {
		c.reply.setDate(now)
		_ = c.socket.SetWriteDeadline(now.Add(c.server.WriteTimeout)) // if this fails, so does the write
	}
	isBusy := now.Sub(c.answeredAt) < c.lane.patience
	c.answeredAt = now

	last := c.reply.closes || c.readErr != nil || c.lane.stopping.Err() != nil
	unsent, ok := c.reply.finish(last)
	// An exchange is for a client that has sent nothing more, and soon will.
	if ok && c.exchange != nil && isBusy && !waited && !last && c.drained && len(c.kept) == 0 {
		c.limitReads(now, c.lane.patience)
		unsent = c.exchange.run(unsent)
	}
	if len(unsent) > 0 {
		_, err := c.socket.Write(unsent)
		ok = err == nil
	}
	return ok && !last
}

// limitReads has reads fail after about that long. Moving a deadline is costly, so one that is nearly right stays.
func (c *conn) limitReads(now time.Time, span time.Duration) {
	if left := c.readUntil.Sub(now); left > span || left < span-min(span/2, time.Second) {
		c.readUntil = now.Add(span)
		_ = c.socket.SetReadDeadline(c.readUntil) // if this fails, so does the read
	}
}

// awaitNext reports whether another request has begun.
func (c *conn) awaitNext() bool {
	if len(c.kept) > 0 {
		return true
	}
	c.limitReads(c.answeredAt, c.server.IdleTimeout)
	c.idle.Store(true)
	return c.lane.stopping.Err() == nil && c.fill() == nil && c.idle.CompareAndSwap(true, false)
}

var headEnd = []byte("\r\n\r\n")

// readHead returns nil, and leaves the request unread, unless it fits the lane.
func (c *conn) readHead(afterPost bool) *http.Request {
	// Like the server, forgive the line end that some clients send after a body.
	for skipped := 0; afterPost && skipped < 4; skipped++ {
		c.readWhile(func() bool { return len(c.kept) == 0 })
		if len(c.kept) == 0 || c.kept[0] != '\r' && c.kept[0] != '\n' {
			break
		}
		c.drop(1)
	}
	// The rest of a head is waited for only if it found no room. The server knows best when another will never end.
	c.readWhile(func() bool {
		return len(c.kept) == cap(c.kept) && len(c.kept) < maxHead && !bytes.Contains(c.kept, headEnd)
	})
	end := bytes.Index(c.kept[:min(len(c.kept), maxHead)], headEnd)
	if end < 0 || c.readErr != nil {
		return nil
	}
	r := c.scanner.scan(string(c.kept[:end+len("\r\n")]))
	if r == nil || !c.lane.fits(r) {
		return nil
	}
	c.drop(end + len(headEnd))
	return r
}

// readWhile waits for the rest of a request. Most arrive whole, and never move the deadline.
func (c *conn) readWhile(isMissing func() bool) {
	if isMissing() {
		c.limitReads(time.Now(), c.server.ReadTimeout)
		for c.readErr == nil && isMissing() {
			c.readErr = c.fill()
		}
	}
}
