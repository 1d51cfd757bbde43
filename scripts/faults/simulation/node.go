//go:build simulation

package simulation

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"time"

	"github.com/keytoll/keytoll/api"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/scripts/faults/internal/lab"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const clientTimeout = 30 * time.Second

var errBroken = errors.New("the connection broke")

// node is a host, and the process that runs on it.
type node struct {
	host                         *cluster.Host
	config                       cluster.Config
	log                          syncBuffer
	receiver                     http.Handler
	pauses, hungDisks, fullDisks int
	suspends                     int // those of the pauses that the monotonic clock misses
	onWaking                     func()
	owes                         bool // its last process did not stop cleanly
	logStart                     int  // of this run

	mu  sync.Mutex
	run *run // nil while it is down
}

// run is one `keytoll serve`.
type run struct {
	process  *cluster.Process
	requests sync.WaitGroup
	quit     chan struct{}

	started chan struct{} // closed when the next three are set
	node    *cluster.Node
	handler http.Handler
	err     error

	closing bool          // its port is closed; guarded by node.mu
	exited  chan struct{} // closed when exitErr is set
	exitErr error
}

// start returns at once, as exec does.
func (n *node) start() {
	r := &run{process: n.host.Boot(), quit: make(chan struct{}), started: make(chan struct{}), exited: make(chan struct{})}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.run, n.logStart = r, len(n.log.String())
	go func() {
		defer close(r.exited)
		r.exitErr = n.serve(r)
	}()
}

// serve finishes the requests before it stops the node, as the command does.
func (n *node) serve(r *run) error {
	config := n.config
	config.Log = slog.New(slog.NewTextHandler(whileAlive{&n.log, r.process}, nil))
	var stopRoutes func()
	if r.node, r.err = cluster.StartIn(r.process, config); r.err == nil {
		webhook := api.Webhook{URL: "http://receiver/", Secret: testbed.WebhookSecret}
		r.handler, stopRoutes, r.err = api.Handler(api.Config{RootToken: testbed.RootToken, Log: config.Log, Webhook: webhook}, r.node, posts{n.receiver, r.process})
	}
	if close(r.started); r.err != nil {
		return r.err
	}
	select {
	case <-r.quit:
	case <-r.node.Failed():
	}
	n.mu.Lock()
	r.closing = true
	n.mu.Unlock()
	r.requests.Wait()
	stopRoutes()
	stopErr := r.node.Stop()
	return errors.Join(r.node.Err(), stopErr)
}

// takeRun closes the node's port.
func (n *node) takeRun() *run {
	n.mu.Lock()
	defer n.mu.Unlock()
	r := n.run
	n.run = nil
	return r
}

// stop is SIGTERM. It also reaps a killed process.
func (r *run) stop() error {
	close(r.quit)
	<-r.exited
	return r.exitErr
}

// running returns the node's run, if it takes requests.
func (n *node) running() *run {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.runningLocked()
}

func (n *node) runningLocked() *run {
	if n.run != nil && isClosed(n.run.started) && n.run.err == nil && !n.run.closing {
		return n.run
	}
	return nil
}

func (n *node) send(method, path, body string) (int, []byte, error) {
	n.mu.Lock()
	r := n.runningLocked()
	if r == nil {
		n.mu.Unlock()
		return 0, nil, lab.ErrNotSent
	}
	ctx, cancel := context.WithTimeout(context.Background(), clientTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, path, strings.NewReader(body))
	reply, done := httptest.NewRecorder(), make(lab.Unheard, 1)
	if err == nil {
		request.Header.Set("Authorization", "Bearer "+testbed.RootToken)
		r.requests.Go(func() {
			r.process.AwaitRunning()
			r.handler.ServeHTTP(reply, request)
			r.process.AwaitRunning()
			done <- reply.Body.Bytes()
		})
	}
	if n.mu.Unlock(); err != nil {
		return 0, nil, err
	}

	// A call takes a moment, or two that follow each other would seem to overlap.
	defer time.Sleep(time.Microsecond)
	select {
	case <-done:
		if !isClosed(r.process.Dead()) {
			return reply.Code, reply.Body.Bytes(), nil
		}
	case <-r.process.Dead():
	case <-ctx.Done():
		return 0, nil, done
	}
	return 0, nil, errBroken
}

// posts carries a process's events to the receiver. It takes long enough for a fault to strike on the way.
type posts struct {
	receiver http.Handler
	process  *cluster.Process
}

func (p posts) RoundTrip(request *http.Request) (*http.Response, error) {
	time.Sleep(200 * time.Millisecond)
	if p.process.AwaitRunning(); isClosed(p.process.Dead()) {
		return nil, errBroken
	}
	reply := httptest.NewRecorder()
	p.receiver.ServeHTTP(reply, request)
	return reply.Result(), nil
}

func isClosed(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}

// whileAlive keeps a killed process's goroutines out of its node's log.
type whileAlive struct {
	to      *syncBuffer
	process *cluster.Process
}

func (w whileAlive) Write(line []byte) (int, error) {
	w.to.mu.Lock()
	defer w.to.mu.Unlock()
	if !isClosed(w.process.Dead()) {
		w.to.text.Write(line)
	}
	return len(line), nil
}

type syncBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
