// Package lane answers runs of small HTTP/1.1 requests with less work than
// net/http's own loop, which starts a goroutine, makes a context, moves six
// deadlines, and copies and sorts the headers for each one.
//
// It borrows a connection from the server, recognizes requests of the plainest
// form, and calls the same handler. At the first request that is in any way
// unusual it gives the connection back, with that request unread.
package lane

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"
)

const (
	// A request that is larger than these is left to net/http.
	maxHead = 16 << 10
	maxBody = 16 << 10
	// patience is how long an exchange waits, and so the longest that it can overlook a pipelined request.
	patience = 50 * time.Millisecond
)

// Lane is an http.Handler for a server that has read, write and idle timeouts.
type Lane struct {
	handler  http.Handler
	takes    func(*http.Request) bool
	patience time.Duration

	stopping context.Context
	stop     context.CancelFunc
	mu       sync.Mutex // orders borrowed.Add before Stop
	borrowed sync.WaitGroup
}

// New returns a Lane that passes every request to handler. For those that takes
// picks, the handler must call WriteHeader, send a short answer with its own
// Content-Type, and neither keep nor change the request.
func New(handler http.Handler, takes func(*http.Request) bool) *Lane {
	l := &Lane{handler: handler, takes: takes, patience: patience}
	l.stopping, l.stop = context.WithCancel(context.Background())
	return l
}

func (l *Lane) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !l.fits(r) || r.Header["Expect"] != nil || !l.enter() {
		l.handler.ServeHTTP(w, r)
		return
	}
	defer l.borrowed.Done()
	socket, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		panic(http.ErrAbortHandler) // a return would be a 200
	}
	newConn(l, newTape(socket, buffered.Reader), r).serve(r)
}

// fits allows no first line, host or length that the server would refuse, or would treat specially.
func (l *Lane) fits(r *http.Request) bool {
	return r.ProtoMajor == 1 && r.ProtoMinor == 1 && !r.Close && isOrdinary(r.Method) &&
		r.ContentLength >= 0 && r.ContentLength <= maxBody &&
		strings.HasPrefix(r.RequestURI, "/") && r.Host != "" && httpguts.ValidHostHeader(r.Host) && l.takes(r)
}

// isOrdinary leaves out the methods that have rules of their own, as HEAD and CONNECT do, or may get some.
func isOrdinary(method string) bool {
	switch method {
	case http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions:
		return true
	}
	return false
}

func (l *Lane) enter() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopping.Err() != nil {
		return false
	}
	l.borrowed.Add(1)
	return true
}

// Stop closes each borrowed connection as soon as it has no request, and
// returns when all are closed. The server's own Shutdown does not know of them.
func (l *Lane) Stop() {
	l.mu.Lock()
	l.stop()
	l.mu.Unlock()
	l.borrowed.Wait()
}
