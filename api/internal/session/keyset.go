package session

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/time/rate"
)

const (
	// refreshEvery is how long a key that the provider has withdrawn may go on working.
	refreshEvery = 5 * time.Minute
	// retryEvery paces fetches after a failure, and those that tokens ask for
	// once demandBurst are used up. Anyone can make up a kid.
	retryEvery  = 10 * time.Second
	demandBurst = 5
)

// keySet holds the provider's keys as last fetched. A failed fetch keeps them,
// however long the outage lasts.
type keySet struct {
	fetch   func(context.Context) ([]publicKey, error)
	log     *slog.Logger
	demands *rate.Limiter
	wake    chan struct{}
	stop    context.CancelFunc
	stopped chan struct{}

	mu      sync.Mutex
	keys    []publicKey
	reached bool          // by the last fetch
	pending chan struct{} // closed when the fetch that is due or running ends; nil if there is none
}

func watchKeys(fetch func(context.Context) ([]publicKey, error), log *slog.Logger) *keySet {
	ctx, stop := context.WithCancel(context.Background())
	s := &keySet{
		fetch: fetch, log: log, demands: rate.NewLimiter(rate.Every(retryEvery), demandBurst),
		wake: make(chan struct{}, 1), stop: stop, stopped: make(chan struct{}), pending: make(chan struct{}),
	}
	go s.run(ctx)
	return s
}

func (s *keySet) close() {
	s.stop()
	<-s.stopped
}

func (s *keySet) run(ctx context.Context) {
	defer close(s.stopped)
	for {
		keys, err := s.fetch(ctx)
		s.store(keys, err == nil)
		if ctx.Err() != nil {
			return
		}
		wait := refreshEvery
		if err != nil {
			wait = retryEvery
			s.log.Warn("cannot fetch --session-jwks-url; keys that are already known go on working", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-time.After(wait):
		}
	}
}

func (s *keySet) store(keys []publicKey, reached bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reached = reached; reached {
		s.keys = keys
	}
	if s.pending != nil {
		close(s.pending)
		s.pending = nil
	}
}

// find returns the keys that may have made a signature. A token with no kid
// may be from any of them.
func (s *keySet) find(id, algorithm string) (found []jwt.VerificationKey) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range s.keys {
		if (id == "" || id == k.id) && slices.Contains(k.algorithms, algorithm) {
			found = append(found, k.key)
		}
	}
	return found
}

// refresh waits for a fetch, which callers share, unless too many were asked
// for lately. It reports whether the latest one succeeded.
func (s *keySet) refresh(ctx context.Context) bool {
	if done := s.demand(); done != nil {
		select {
		case <-done:
		case <-s.stopped:
		case <-ctx.Done():
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.reached
}

func (s *keySet) demand() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pending == nil && s.demands.Allow() {
		s.pending = make(chan struct{})
		select {
		case s.wake <- struct{}{}:
		default:
		}
	}
	return s.pending
}
