package selfservice

import (
	"errors"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/spec"
	"github.com/keytoll/keytoll/api/internal/web"
	"github.com/keytoll/keytoll/fsm"
)

// dialect is how an API words its errors.
type dialect interface {
	write(w http.ResponseWriter, p *web.Problem, cause error)
	describe(spec.Document) *huma.Response
}

// errorBody makes a dialect from a function, which may also change the status.
type errorBody[T any] func(p *web.Problem, cause error) T

func (f errorBody[T]) write(w http.ResponseWriter, p *web.Problem, cause error) {
	body := f(p, cause)
	web.WriteJSON(w, p.Status, body)
}

func (errorBody[T]) describe(doc spec.Document) *huma.Response {
	return spec.JSON[T](doc, "An error. 429 and 503 have Retry-After.")
}

func (c *collection) writeError(w http.ResponseWriter, err error) {
	p := *web.ProblemOf(err)
	if p.Status == http.StatusTooManyRequests {
		p.Detail = "Too many requests from this address; wait for as long as Retry-After says"
	}
	if fault, ok := errors.AsType[*fsm.Fault](err); ok && (fault.Code == fsm.FaultNotFound || fault.Code == fsm.FaultRevoked && c.revokedIsGone) {
		p = *web.NewProblem(http.StatusNotFound, client.ProblemNotFound, "API key not found")
	}
	p.SetHeaders(w.Header(), !errors.Is(err, errNoCredential))
	c.errors.write(w, &p, err)
}

type codedError struct {
	Error codeAndMessage `json:"error"`
}

type codeAndMessage struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// codedErrors is the dialect of hub and terminus.
var codedErrors = errorBody[codedError](func(p *web.Problem, _ error) codedError {
	if p.Status == http.StatusServiceUnavailable { // their clients know one code for it
		p.Code = client.ProblemUnavailable
	}
	return codedError{codeAndMessage{p.Code, p.Detail}}
})
