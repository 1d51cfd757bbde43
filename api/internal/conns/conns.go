// Package conns bounds a port's open connections. At the bound, a new
// connection takes the place of the one whose client has kept the server
// waiting longest: for a request, for its body, or to take its answer. So
// clients that dawdle push out each other, and cannot keep anyone else out.
package conns

import (
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const warnEvery = time.Minute

// Listener is a TCP port with a bound on its open connections.
type Listener struct {
	*net.TCPListener
	most int
	log  *slog.Logger
	// tick orders connections by last use without a clock read on each request.
	// It rises with each new connection, and with each sweep.
	tick atomic.Int64

	mu       sync.Mutex
	open     []*conn
	sweptAt  int64
	warnedAt time.Time
}

// Listen binds a port that holds at most that many connections.
func Listen(address string, most int, log *slog.Logger) (*Listener, error) {
	l, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	return &Listener{TCPListener: l.(*net.TCPListener), most: most, log: log}, nil
}

// Accept implements net.Listener. While every open connection is busy, it closes new ones at once.
func (l *Listener) Accept() (net.Conn, error) {
	for {
		tcp, err := l.AcceptTCP()
		if err != nil {
			return nil, err
		}
		c := &conn{TCPConn: tcp, use: Use{Addr: tcp.LocalAddr(), listener: l}}
		c.use.lastTick.Store(l.tick.Add(1))
		if l.admit(c) {
			return c, nil
		}
		_ = tcp.Close()
	}
}

func (l *Listener) admit(c *conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.open) >= l.most {
		if time.Since(l.warnedAt) > warnEvery {
			l.warnedAt = time.Now()
			l.log.Warn("the port has its most connections, so new ones replace idle ones", "port", l.Addr().String(), "most", l.most)
		}
		idlest := l.idlest()
		if idlest == nil {
			return false
		}
		_ = l.drop(idlest)
	}
	c.index, l.open = len(l.open), append(l.open, c)
	return true
}

func (l *Listener) idlest() (idlest *conn) {
	before := l.tick.Load() + 1
	for _, c := range l.open {
		if c.use.waitingBefore(before) {
			idlest, before = c, c.use.lastTick.Load()
		}
	}
	return idlest
}

// Sweep closes the connections that have been idle since before the previous
// sweep. The time between the two lets a finished answer be sent.
func (l *Listener) Sweep() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := len(l.open) - 1; i >= 0; i-- {
		if c := l.open[i]; c.use.idleBefore(l.sweptAt) {
			_ = l.drop(c)
		}
	}
	l.sweptAt = l.tick.Add(1)
}

func (l *Listener) drop(c *conn) error {
	l.forget(c)
	return c.TCPConn.Close()
}

func (l *Listener) forget(c *conn) {
	if c.index < 0 {
		return
	}
	last := len(l.open) - 1
	l.open[c.index], l.open[last].index = l.open[last], c.index
	l.open[last], l.open, c.index = nil, l.open[:last], -1
}

type conn struct {
	*net.TCPConn
	use   Use
	index int // in the listener's list, under its lock; -1 once closed
}

func (c *conn) LocalAddr() net.Addr { return &c.use }

func (c *conn) Close() error {
	l := c.use.listener
	l.mu.Lock()
	l.forget(c)
	l.mu.Unlock()
	return c.TCPConn.Close()
}

// Use counts the requests being handled on one connection. It poses as the
// connection's local address, which both net/http and gRPC hand to a handler,
// through TLS too.
type Use struct {
	net.Addr
	listener *Listener
	handling atomic.Int32
	waiting  atomic.Int32 // those of handling that wait for the client
	lastTick atomic.Int64
}

// Begin keeps the connection open until End. A nil Use does nothing.
func (u *Use) Begin() {
	if u != nil {
		u.handling.Add(1)
	}
}

// End undoes Begin.
func (u *Use) End() {
	if u != nil {
		u.lastTick.Store(u.listener.tick.Load())
		u.handling.Add(-1)
	}
}

// BeginWait says that a request being handled now waits for its client. Until
// EndWait it may have to make room, but a Sweep still spares it.
func (u *Use) BeginWait() {
	if u != nil {
		u.lastTick.Store(u.listener.tick.Load())
		u.waiting.Add(1)
	}
}

// EndWait undoes BeginWait.
func (u *Use) EndWait() {
	if u != nil {
		u.waiting.Add(-1)
	}
}

func (u *Use) waitingBefore(tick int64) bool {
	return u.handling.Load() <= u.waiting.Load() && u.lastTick.Load() < tick
}

func (u *Use) idleBefore(tick int64) bool { return u.handling.Load() == 0 && u.lastTick.Load() < tick }
