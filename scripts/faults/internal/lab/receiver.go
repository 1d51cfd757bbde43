package lab

import (
	"net/http"
	"strings"
	"sync"
)

// Receiver is the webhook's. It refuses the first post of one event in five. The zero value is ready.
type Receiver struct {
	mu             sync.Mutex
	refused, taken map[string]bool
}

func (r *Receiver) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.taken == nil {
		r.refused, r.taken = map[string]bool{}, map[string]bool{}
	}
	if id := request.Header.Get("Webhook-Id"); !r.refused[id] && (strings.HasSuffix(id, "0") || strings.HasSuffix(id, "5")) {
		r.refused[id] = true
		w.WriteHeader(http.StatusServiceUnavailable)
	} else {
		r.taken[id] = true
	}
}

// Has reports whether it has accepted an event.
func (r *Receiver) Has(id string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.taken[id]
}
