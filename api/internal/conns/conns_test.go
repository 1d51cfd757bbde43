package conns

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"testing"
	"time"
)

func listen(t *testing.T, most int) *Listener {
	l, err := Listen("127.0.0.1:0", most, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func dial(t *testing.T, l *Listener) net.Conn {
	c, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// accept returns the server's end of a new connection.
func accept(t *testing.T, l *Listener) *conn {
	dial(t, l)
	c, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c.(*conn)
}

func wantOpen(t *testing.T, want bool, conns ...*conn) {
	t.Helper()
	for i, c := range conns {
		if open := c.SetNoDelay(true) == nil; open != want {
			t.Errorf("connection %d: open is %t", i, open)
		}
	}
}

func TestTheIdlestMakesRoom(t *testing.T) {
	l := listen(t, 4)
	busy, used, silent, recent := accept(t, l), accept(t, l), accept(t, l), accept(t, l)
	busy.use.Begin()
	used.use.Begin()
	used.use.End()
	newest := accept(t, l)
	wantOpen(t, false, silent)
	wantOpen(t, true, busy, used, recent, newest)

	_, _ = recent.Close(), silent.Close() // only the first makes room
	wantOpen(t, true, accept(t, l), busy, used, newest)
	accept(t, l)
	wantOpen(t, false, used)
}

func TestWaitingForTheClientMakesRoom(t *testing.T) {
	l := listen(t, 4)
	resumed, shared, moving, stuck := accept(t, l), accept(t, l), accept(t, l), accept(t, l)
	for _, c := range []*conn{resumed, shared, moving, stuck} {
		c.use.Begin()
		c.use.BeginWait()
	}
	resumed.use.EndWait()
	shared.use.Begin() // a second stream, which is at work
	l.Sweep()
	l.Sweep()
	wantOpen(t, true, resumed, shared, moving, stuck)

	moving.use.EndWait()
	moving.use.BeginWait()
	accept(t, l)
	wantOpen(t, false, stuck)
	wantOpen(t, true, resumed, shared, moving)
}

func TestRefusesWhileAllAreBusy(t *testing.T) {
	l := listen(t, 1)
	busy := accept(t, l)
	busy.use.Begin()
	go func() { _, _ = l.Accept() }() // ends with the listener
	refused := dial(t, l)
	_ = refused.SetDeadline(time.Now().Add(time.Minute))
	if _, err := refused.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("got %v, want the connection closed", err)
	}
	wantOpen(t, true, busy)
}

func TestSweepLeavesTimeToSendAnAnswer(t *testing.T) {
	l := listen(t, 2)
	silent, answered := accept(t, l), accept(t, l)
	answered.use.Begin()
	l.Sweep()
	wantOpen(t, true, silent, answered)
	l.Sweep()
	wantOpen(t, false, silent)
	answered.use.End()
	l.Sweep()
	wantOpen(t, true, answered)
	l.Sweep()
	wantOpen(t, false, answered)
}
