package lane

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"net/http"
	"os"
	"sync/atomic"
	"time"
)

var errLongHead = errors.New("the request's head is too long for the lane")

// conn is a borrowed connection.
type conn struct {
	*tape
	lane   *Lane
	server *http.Server
	first  *http.Request // what the server knows of the connection
	watch  *watch
	// idle is cleared by whichever comes first, the next request or a stop.
	idle atomic.Bool

	parser  *bufio.Reader // reads from Read
	fed     int           // how much of the tape the parser has had
	readErr error         // of the current request
	hurried bool          // the read timeout has taken the idle one's place

	request http.Request
	body    body
	reply   reply
	second  int64 // in which the deadlines and the date were set
}

type body struct{ bytes.Reader }

func (*body) Close() error { return nil }

func newConn(l *Lane, t *tape, first *http.Request) *conn {
	c := &conn{tape: t, lane: l, first: first, watch: newWatch(first.Context(), t), reply: reply{header: http.Header{}}}
	c.server = first.Context().Value(http.ServerContextKey).(*http.Server)
	c.parser = bufio.NewReaderSize(c, readSize)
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

	for c.answer(r) && c.awaitNext() {
		if r = c.readHead(r.Method == http.MethodPost); r == nil {
			givenBack = !errors.Is(c.readErr, os.ErrDeadlineExceeded) && c.giveBack(c.server)
			return
		}
	}
}

// answer reads a request's body and sends the answer. It reports whether the connection stays open.
func (c *conn) answer(r *http.Request) bool {
	length := int(r.ContentLength)
	for len(c.kept) < length && c.readErr == nil {
		c.readMore()
	}
	length = min(length, len(c.kept)) // the handler sees a body that was cut short
	c.body.Reset(c.kept[:length])
	c.request = *r.WithContext(c.watch)
	c.request.Body, c.request.RemoteAddr, c.request.TLS = &c.body, c.first.RemoteAddr, c.first.TLS

	c.reply.reset()
	c.watch.begin()
	c.lane.handler.ServeHTTP(&c.reply, &c.request)
	interrupted := c.watch.end()
	c.drop(length)

	if now := time.Now(); now.Unix() != c.second || c.hurried || interrupted {
		c.second, c.hurried = now.Unix(), false
		c.reply.setDate(now)
		_ = c.socket.SetReadDeadline(now.Add(c.server.IdleTimeout)) // if these fail, so does the write
		_ = c.socket.SetWriteDeadline(now.Add(c.server.WriteTimeout))
	}
	last := c.reply.closes || c.readErr != nil || c.lane.stopping.Err() != nil
	return c.reply.send(c.socket, last) == nil && !last
}

// awaitNext reports whether another request has begun.
func (c *conn) awaitNext() bool {
	if len(c.kept) > 0 {
		return true
	}
	c.idle.Store(true)
	return c.lane.stopping.Err() == nil && c.fill() == nil && c.idle.CompareAndSwap(true, false)
}

// readHead returns nil, and leaves the tape as it was, unless the request fits the lane.
func (c *conn) readHead(afterPost bool) *http.Request {
	// Like the server, forgive the line end that some clients send after a body.
	for skipped := 0; afterPost && skipped < 4 && c.readErr == nil; skipped++ {
		if len(c.kept) == 0 {
			c.readMore()
		}
		if len(c.kept) == 0 || c.kept[0] != '\r' && c.kept[0] != '\n' {
			break
		}
		c.drop(1)
	}
	c.fed = 0
	c.parser.Reset(c)
	r, err := http.ReadRequest(c.parser)
	if err != nil || c.readErr != nil || !c.lane.fits(r) {
		return nil
	}
	c.drop(c.fed - c.parser.Buffered())
	return r
}

// Read feeds the parser.
func (c *conn) Read(p []byte) (int, error) {
	if c.fed >= maxHead {
		c.readErr = errLongHead
	}
	if c.fed == len(c.kept) && c.readErr == nil {
		c.readMore()
	}
	if c.readErr != nil {
		return 0, c.readErr
	}
	n := copy(p, c.kept[c.fed:])
	c.fed += n
	return n, nil
}

// readMore waits for the rest of a request. Most arrive whole, and never move the deadline.
func (c *conn) readMore() {
	if !c.hurried {
		c.hurried = true
		_ = c.socket.SetReadDeadline(time.Now().Add(c.server.ReadTimeout))
	}
	c.readErr = c.fill()
}
