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
