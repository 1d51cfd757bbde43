package api

import (
	"errors"
	"fmt"
	"net/http"
	"runtime/debug"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/gateway"
	"github.com/keytoll/keytoll/api/internal/web"
)

// answerPanic sends a problem if the answer has not begun. If it has, it breaks
// the connection, so that a part cannot pass for the whole. routed is nil for a
// decision, which writes nothing until it is made.
func (h *routes) answerPanic(w http.ResponseWriter, r *http.Request, routed *watchedWriter, cause any) {
	if err, ok := cause.(error); ok && errors.Is(err, http.ErrAbortHandler) {
		panic(cause)
	}
	h.reportPanic(cause)
	if routed != nil && routed.begun {
		panic(http.ErrAbortHandler)
	}
	clear(w.Header())
	w.Header().Set("Connection", "close") // the body may be half read
	if routed == nil {
		gateway.WriteUndecided(w, r)
		return
	}
	// Not a 503, which would promise that nothing was changed.
	web.NewProblem(http.StatusInternalServerError, client.ProblemInternal, "the node failed while answering; its log has the cause").WriteBody(w)
}

func (h *routes) reportPanic(cause any) {
	h.metrics.Panics.Inc()
	h.config.Log.Error("a request panicked", "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
}
