package lane

import (
	"bufio"
	"crypto/tls"
	"net"
	"net/http"
	"slices"
)

const readSize = 4 << 10

// tape is a connection that keeps what was read of the current request, so
// that the server can read it again.
type tape struct {
	socket net.Conn
	kept   []byte
	// drained is whether the last read took all that the socket had.
	drained bool
}

// newTape starts with what the server had read ahead.
func newTape(socket net.Conn, ahead *bufio.Reader) *tape {
	kept, _ := ahead.Peek(ahead.Buffered()) // it reads nothing, so it cannot fail
	t := &tape{socket: socket, kept: append(make([]byte, 0, readSize), kept...)}
	if earlier, ok := socket.(interface{ unwrap() *replay }); ok {
		t.socket, t.kept = earlier.unwrap().Conn, append(t.kept, earlier.unwrap().unread...)
	}
	return t
}

// fill reads once from the socket. It never moves the bytes that are kept.
func (t *tape) fill() error {
	n, err := t.socket.Read(t.room())
	if t.keep(n); n > 0 {
		return nil // a lasting error will come again
	}
	return err
}

// room is where the next read goes.
func (t *tape) room() []byte {
	if len(t.kept) == cap(t.kept) {
		t.kept = slices.Grow(t.kept, readSize)
	}
	return t.kept[len(t.kept):cap(t.kept)]
}

// keep adds what was read into the room.
func (t *tape) keep(n int) {
	t.kept = t.kept[:len(t.kept)+n]
	t.drained = len(t.kept) < cap(t.kept)
}

func (t *tape) drop(n int) { t.kept = t.kept[:copy(t.kept, t.kept[n:])] }

// giveBack has the server take the connection for a new one, which starts with
// what is kept. It reports false if the server is stopping.
func (t *tape) giveBack(server *http.Server) bool {
	played := &replay{Conn: t.socket, unread: t.kept}
	only := &oneConn{conn: played, addr: t.socket.LocalAddr()}
	if secure, ok := t.socket.(*tls.Conn); ok {
		only.conn = secureReplay{played, secure}
	}
	_ = server.Serve(only) // it ends at the second Accept, and leaves the connection running
	return only.conn == nil
}

// replay is a connection with some bytes put back.
type replay struct {
	net.Conn
	unread []byte
}

func (r *replay) unwrap() *replay { return r }

func (r *replay) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		return r.Conn.Read(p)
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

// CloseWrite lets the server's refusal of a large request reach a client that is still sending.
func (r *replay) CloseWrite() error {
	if half, ok := r.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// secureReplay keeps Request.TLS set.
type secureReplay struct {
	*replay
	secure *tls.Conn
}

func (r secureReplay) ConnectionState() tls.ConnectionState { return r.secure.ConnectionState() }

// oneConn is a listener with one connection.
type oneConn struct {
	conn net.Conn
	addr net.Addr
}

func (l *oneConn) Accept() (conn net.Conn, _ error) {
	if conn, l.conn = l.conn, nil; conn == nil {
		return nil, net.ErrClosed
	}
	return conn, nil
}

func (l *oneConn) Close() error   { return nil }
func (l *oneConn) Addr() net.Addr { return l.addr }
