package wire

import (
	"bufio"
	"context"
	"net"
	"time"

	"github.com/fxamacker/cbor/v2"
)

const (
	// maxCalls is how many calls one connection carries at a time.
	maxCalls     = 8192
	writeTimeout = 5 * time.Second
)

// message is a call, or the answer to the call with the same number.
type message struct {
	Number uint64          `cbor:"1,keyasint"`
	Method string          `cbor:"2,keyasint,omitempty"`
	Error  string          `cbor:"3,keyasint,omitempty"`
	Body   cbor.RawMessage `cbor:"4,keyasint,omitempty"`
}

// link is a connection that carries many calls at once.
type link struct {
	conn   net.Conn
	outbox chan []byte
	ctx    context.Context // ends with the connection
	fail   context.CancelCauseFunc
}

func newLink(ctx context.Context, conn net.Conn) *link {
	l := &link{conn: conn, outbox: make(chan []byte, 256)}
	l.ctx, l.fail = context.WithCancelCause(ctx)
	context.AfterFunc(l.ctx, func() { _ = conn.Close() })
	return l
}

func (l *link) send(ctx context.Context, m *message) error {
	frame, err := encodeFrame(m)
	if err != nil {
		return err
	}
	select {
	case l.outbox <- frame:
		return nil
	case <-l.ctx.Done():
		return context.Cause(l.ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// writeAll sends what is queued, as many messages to a write as are ready.
func (l *link) writeAll() {
	w := bufio.NewWriterSize(l.conn, 16<<10)
	for {
		select {
		case <-l.ctx.Done():
			return
		case frame := <-l.outbox:
			_ = l.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
			_, err := w.Write(frame)
			if err == nil && len(l.outbox) == 0 {
				err = w.Flush()
			}
			if err != nil {
				l.fail(err)
				return
			}
		}
	}
}

func (l *link) readAll(deliver func(*message)) {
	for {
		var m message
		if err := readFrame(l.conn, maxFrame, &m); err != nil {
			l.fail(err)
			return
		}
		deliver(&m)
	}
}
