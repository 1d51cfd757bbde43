package virtual

import (
	"io"
	"net"
	"os"
	"slices"
	"time"
)

// mostBackoff bounds the wait between retransmissions, and mostTries their number.
const (
	mostBackoff = 2 * time.Minute
	mostTries   = 15
)

// conn is one end of a TCP connection. Bytes arrive in order, and a lost segment
// is sent again after growing waits, so each connection resumes in its own time
// after a cut. A write never blocks.
type conn struct {
	process *Process
	peer    *conn
	dialed  bool
	closed  bool

	outbox   []segment // not yet through the network
	inbox    []segment
	readable chan struct{}
	deadline time.Time
}

// segment is data, or with none, the end of the stream.
type segment struct {
	data []byte
	at   time.Time // when it arrives
}

func newConns(from, to *Process) (near, far *conn) {
	near = &conn{process: from, dialed: true, readable: make(chan struct{}, 1)}
	far = &conn{process: to, peer: near, readable: make(chan struct{}, 1)}
	near.peer = far
	from.conns[near], to.conns[far] = struct{}{}, struct{}{}
	return near, far
}

func (c *conn) world() *World { return c.process.host.world }

func (c *conn) wake() {
	select {
	case c.readable <- struct{}{}:
	default:
	}
}

func (c *conn) queue(s segment) {
	if c.outbox = append(c.outbox, s); len(c.outbox) == 1 {
		c.transmit(0)
	}
}

// transmit sends the outbox until a segment is lost, and tries that one again later.
func (c *conn) transmit(tries int) {
	w := c.world()
	for ; len(c.outbox) > 0; tries = 0 {
		takes, arrives := w.send(c.process.host, c.peer.process.host, c.dialed)
		switch {
		case c.process.host.dark || tries == mostTries:
			c.outbox = nil
			return
		case !arrives:
			time.AfterFunc(min(retransmit<<tries, mostBackoff), func() {
				w.mu.Lock()
				defer w.mu.Unlock()
				c.transmit(tries + 1)
			})
			return
		case c.peer.closed: // its host resets the connection
			c.receive(segment{at: time.Now().Add(2 * takes)})
		default:
			c.peer.receive(segment{c.outbox[0].data, time.Now().Add(takes)})
		}
		c.outbox = c.outbox[1:]
	}
}

func (c *conn) receive(s segment) {
	if c.inbox = append(c.inbox, s); len(c.inbox) == 1 {
		c.wake()
	}
}

func (c *conn) Write(data []byte) (int, error) {
	c.process.lockRunning()
	defer c.world().mu.Unlock()
	if c.closed {
		return 0, net.ErrClosed
	}
	if len(data) > 0 {
		c.queue(segment{data: slices.Clone(data)})
	}
	return len(data), nil
}

func (c *conn) Read(into []byte) (int, error) {
	for {
		c.process.lockRunning()
		n, until, err := c.read(into)
		c.world().mu.Unlock()
		switch {
		case n > 0 || err != nil:
			return n, err
		case until.IsZero():
			<-c.readable
		default:
			timer := time.NewTimer(time.Until(until))
			select {
			case <-c.readable:
			case <-timer.C:
			}
			timer.Stop()
		}
	}
}

// read takes what has arrived, or says when to look again.
func (c *conn) read(into []byte) (n int, until time.Time, err error) {
	now := time.Now()
	switch {
	case c.closed:
		return 0, now, net.ErrClosed
	case !c.deadline.IsZero() && !now.Before(c.deadline):
		return 0, now, os.ErrDeadlineExceeded
	case len(c.inbox) == 0:
		return 0, c.deadline, nil
	}
	next := &c.inbox[0]
	switch {
	case now.Before(next.at) && !c.deadline.IsZero() && c.deadline.Before(next.at):
		return 0, c.deadline, nil
	case now.Before(next.at):
		return 0, next.at, nil
	case next.data == nil:
		return 0, now, io.EOF
	}
	n = copy(into, next.data)
	if next.data = next.data[n:]; len(next.data) == 0 {
		c.inbox = c.inbox[1:]
	}
	return n, now, nil
}

func (c *conn) Close() error {
	c.world().mu.Lock()
	defer c.world().mu.Unlock()
	c.close(true)
	return nil
}

func (c *conn) close(tellPeer bool) {
	if c.closed {
		return
	}
	c.closed = true
	delete(c.process.conns, c)
	c.wake()
	if tellPeer {
		c.queue(segment{})
	}
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.world().mu.Lock()
	defer c.world().mu.Unlock()
	c.deadline = t
	c.wake()
	return nil
}

func (c *conn) SetDeadline(t time.Time) error  { return c.SetReadDeadline(t) }
func (*conn) SetWriteDeadline(time.Time) error { return nil }
func (c *conn) LocalAddr() net.Addr            { return net.TCPAddrFromAddrPort(c.process.host.at()) }
func (c *conn) RemoteAddr() net.Addr           { return c.peer.LocalAddr() }
