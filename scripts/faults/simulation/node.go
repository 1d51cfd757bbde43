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
	host   *cluster.Host
	config cluster.Config
	log    syncBuffer
	pauses int

	mu  sync.Mutex
	run *run // nil while it is down
}

// run is one `keytoll serve`.
type run struct {
	process *cluster.Process
	// started is closed when the other fields are set.
	started  chan struct{}
	node     *cluster.Node
	handler  http.Handler
	err      error
	requests sync.WaitGroup
}

// start returns at once, as exec does.
func (n *node) start() {
	r, config := &run{process: n.host.Boot(), started: make(chan struct{})}, n.config
	config.Log = slog.New(slog.NewTextHandler(whileAlive{&n.log, r.process}, nil))
	go func() {
		defer close(r.started)
		if r.node, r.err = cluster.StartIn(r.process, config); r.err == nil {
			r.handler, r.err = api.Handler(api.Config{RootToken: testbed.RootToken, Log: config.Log}, r.node)
		}
	}()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.run = r
}

// takeRun closes the node's port.
func (n *node) takeRun() *run {
	n.mu.Lock()
	defer n.mu.Unlock()
	r := n.run
	n.run = nil
	return r
}

// stop finishes the requests first, as the command does. It also reaps a killed process.
func (r *run) stop() error {
	<-r.started
	r.requests.Wait()
	if r.node == nil {
		return r.err
	}
	return errors.Join(r.node.Err(), r.node.Stop())
}

// running returns the node's run, if it has started.
func (n *node) running() *run {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.runningLocked()
}

func (n *node) runningLocked() *run {
	if n.run != nil {
		select {
		case <-n.run.started:
			return n.run
		default:
		}
	}
	return nil
}

func (n *node) send(method, path, body string) (int, []byte, error) {
	n.mu.Lock()
	r := n.runningLocked()
	if r == nil || r.err != nil {
		n.mu.Unlock()
		return 0, nil, lab.ErrNotSent
	}
	ctx, cancel := context.WithTimeout(context.Background(), clientTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, path, strings.NewReader(body))
	reply, done := httptest.NewRecorder(), make(chan struct{})
	if err == nil {
		request.Header.Set("Authorization", "Bearer "+testbed.RootToken)
		r.requests.Go(func() {
			defer close(done)
			r.process.AwaitRunning()
			r.handler.ServeHTTP(reply, request)
			r.process.AwaitRunning()
		})
	}
	if n.mu.Unlock(); err != nil {
		return 0, nil, err
	}

	// A call takes a moment, or two that follow each other would seem to overlap.
	defer time.Sleep(time.Microsecond)
	select {
	case <-done:
		if isAlive(r.process) {
			return reply.Code, reply.Body.Bytes(), nil
		}
	case <-r.process.Dead():
	case <-ctx.Done():
	}
	return 0, nil, errBroken
}

func isAlive(p *cluster.Process) bool {
	select {
	case <-p.Dead():
		return false
	default:
		return true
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
	if isAlive(w.process) {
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
