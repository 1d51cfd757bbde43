package replica

import (
	"sync"

	"github.com/keytoll/keytoll/fsm"
)

// results holds what this node's writes in flight did. The zero value is ready.
type results struct {
	mu   sync.Mutex
	byID map[fsm.CommandID]*fsm.Result
}

func (r *results) deliver(id fsm.CommandID, result *fsm.Result) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if earlier, expected := r.byID[id]; expected && earlier == nil {
		r.byID[id] = result
	}
}

// Expect keeps a command's result for Collect.
func (r *Replica) Expect(id fsm.CommandID) {
	r.results.mu.Lock()
	defer r.results.mu.Unlock()
	if r.results.byID == nil {
		r.results.byID = map[fsm.CommandID]*fsm.Result{}
	}
	r.results.byID[id] = nil
}

// Collect ends an Expect. It returns nil if the command has not been applied.
func (r *Replica) Collect(id fsm.CommandID) *fsm.Result {
	r.results.mu.Lock()
	result := r.results.byID[id]
	delete(r.results.byID, id)
	r.results.mu.Unlock()
	if result == nil { // it may have come inside a snapshot
		if kept, ok := r.State().Outcome(id); ok {
			return &kept
		}
	}
	return result
}
