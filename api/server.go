package api

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/cluster"
)

const (
	maxHeaderBytes = 64 << 10
	readTimeout    = 10 * time.Second
	// writeTimeout outlasts a write that waits out the longest lease.
	writeTimeout = 2 * time.Minute
	// idleTimeout outlasts the gateways' own, so that they close first.
	idleTimeout = 5 * time.Minute
	// shutdownTimeout outlasts a request that is waiting for its quota.
	shutdownTimeout = 6 * time.Second
)

// Server is the API port.
type Server struct {
	config   Config
	listener net.Listener
	tls      *tls.Config
	http     *http.Server
	draining atomic.Bool
	failed   chan error
	// closers stop what the routes started.
	closers []func()
}

// Listen checks the configuration and binds the port, so that a mistake shows
// before the node starts.
func Listen(c Config) (_ *Server, err error) {
	c.Log = cmp.Or(c.Log, slog.Default())
	s := &Server{config: c, failed: make(chan error, 2)}
	if err := core.CheckRootToken(c.RootToken); err != nil {
		return nil, err
	}
	if err := c.SelfService.check(); err != nil {
		return nil, err
	}
	if c.TLSCert != "" || c.TLSKey != "" {
		if s.tls, err = tlsConfig(&c); err != nil {
			return nil, err
		}
	}
	if s.listener, err = net.Listen("tcp", c.Listen); err != nil {
		return nil, fmt.Errorf("cannot use the API port; free it, or pass another --listen: %w", err)
	}
	return s, nil
}

// URL is where the server listens.
func (s *Server) URL() string {
	if s.tls != nil {
		return "https://" + s.listener.Addr().String()
	}
	return "http://" + s.listener.Addr().String()
}

// Serve starts answering for a node.
func (s *Server) Serve(node *cluster.Node) error {
	handler, err := s.newRoutes(node)
	if err != nil {
		return err
	}
	s.http = &http.Server{
		Handler: handler, TLSConfig: s.tls, MaxHeaderBytes: maxHeaderBytes,
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		DisableGeneralOptionsHandler: true, // it answers "OPTIONS *" with a 200
		ErrorLog:                     slog.NewLogLogger(s.config.Log.Handler(), slog.LevelDebug),
	}
	go func() { // ends with Close
		var err error
		if s.tls != nil {
			err = s.http.ServeTLS(s.listener, "", "")
		} else {
			err = s.http.Serve(s.listener)
		}
		if !errors.Is(err, http.ErrServerClosed) {
			s.failed <- fmt.Errorf("the API port failed: %w", err)
		}
	}()
	return nil
}

// Failed delivers the reason if the server stops by itself.
func (s *Server) Failed() <-chan error { return s.failed }

// Drain makes /readyz fail while requests are still answered, so that a load
// balancer can move them first.
func (s *Server) Drain() { s.draining.Store(true) }

// Close lets the requests in flight finish, for a few seconds, and stops.
func (s *Server) Close() {
	s.Drain()
	if s.http != nil {
		ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
		defer cancel()
		if s.http.Shutdown(ctx) != nil {
			_ = s.http.Close()
		}
	}
	_ = s.listener.Close() // Shutdown may have closed it
	for _, stop := range s.closers {
		stop()
	}
}
