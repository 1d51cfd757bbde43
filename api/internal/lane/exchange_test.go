package lane

import (
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"
)

// The handler dawdles without telling the lane, so that what the client sends meanwhile has come and gone from the poller.
func TestAnExchangeOverlooksNothingForLong(t *testing.T) {
	began := make(chan struct{}, 1)
	l := New(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/fast/slow" {
			began <- struct{}{}
			time.Sleep(20 * time.Millisecond)
		}
		size, _ := strconv.Atoi(r.URL.RawQuery)
		w.WriteHeader(http.StatusOK)
		_, _ = io.WriteString(w, r.URL.Path+strings.Repeat("x", size))
	}), isFast)
	l.patience = 500 * time.Millisecond // so the connection counts as busy on a slow machine too
	s := newServer(t, l)
	s.Start()

	c := dial(t, s)
	c.send(get("/fast")).answer()
	const overBuffers = 16 << 20
	if got := c.send(get("/fast?" + strconv.Itoa(overBuffers))).answer().body; len(got) != len("/fast")+overBuffers {
		t.Errorf("a long answer has %d bytes", len(got))
	}

	c.send(get("/fast")).answer()
	c.send(get("/fast/slow"))
	<-began
	if got := c.send(get("/fast/pipelined")).answer().body + c.answer().body; got != "/fast/slow/fast/pipelined" {
		t.Errorf("got %q", got)
	}

	c.send(get("/fast/slow"))
	<-began
	_ = c.Conn.(*net.TCPConn).CloseWrite()
	c.answer()
	c.expectClosed()
}

// An exchange leaves a short read deadline behind, which must not end the watch.
func TestAWaitOnABusyConnectionEndsWhenItsClientLeaves(t *testing.T) {
	const patience = 200 * time.Millisecond
	waiting, left := make(chan struct{}), make(chan struct{})
	l := New(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/fast/wait" {
			done := r.Context().Done()
			close(waiting)
			<-done
			close(left)
		}
		w.WriteHeader(http.StatusOK)
	}), isFast)
	l.patience = patience
	s := newServer(t, l)
	s.Start()

	c := dial(t, s)
	c.send(get("/fast")).answer()
	c.send(get("/fast")).answer()
	c.send(get("/fast/wait"))
	<-waiting
	time.Sleep(2 * patience)
	_ = c.Close()
	select {
	case <-left:
	case <-time.After(10 * time.Second):
		t.Error("the request is still waiting")
	}
}
