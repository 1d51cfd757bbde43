// Package web is what the HTTP packages share: problems, JSON bodies, and the client's address.
package web

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/headers"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/fsm"
)

// ProblemType is the media type of a problem.
const ProblemType = "application/problem+json"

// Problem is an error as HTTP tells it.
type Problem struct {
	client.Problem
	// RetryAfter is in seconds. A 503 always has one.
	RetryAfter int64 `json:"-"`
}

// NewProblem makes a problem.
func NewProblem(status int, code, detail string) *Problem {
	p := &Problem{Problem: client.Problem{Type: "about:blank", Title: http.StatusText(status), Status: status, Code: code, Detail: detail}}
	if status == http.StatusServiceUnavailable {
		p.RetryAfter = 1
	}
	return p
}

// ProblemOf maps any error to a problem. What it does not know is a 503, which
// no gateway reads as "allow" and which sends a client to another node.
func ProblemOf(err error) *Problem {
	if p, ok := errors.AsType[*Problem](err); ok {
		return p
	}
	if fault, ok := errors.AsType[*fsm.Fault](err); ok {
		status, code := faultStatus(fault.Code)
		return NewProblem(status, code, fault.Detail)
	}
	if throttled, ok := errors.AsType[*core.Throttled](err); ok {
		p := NewProblem(http.StatusTooManyRequests, throttled.Code, throttled.Error())
		p.RetryAfter = throttled.RetryAfter
		return p
	}
	switch {
	case errors.Is(err, core.ErrUnknownGate):
		return NewProblem(http.StatusForbidden, client.ProblemUnknownGate, err.Error())
	case errors.Is(err, core.ErrHoldExpired):
		p := NewProblem(http.StatusConflict, client.ProblemConflict, err.Error())
		p.Reason = client.ReasonHoldExpired
		return p
	case errors.Is(err, cluster.ErrOutcomeUnknown):
		return NewProblem(http.StatusServiceUnavailable, client.ProblemOutcomeUnknown, err.Error())
	case errors.Is(err, context.Canceled):
		return NewProblem(http.StatusServiceUnavailable, client.ProblemUnavailable, "the request was cancelled")
	}
	return NewProblem(http.StatusServiceUnavailable, client.ProblemUnavailable, err.Error())
}

func faultStatus(code fsm.FaultCode) (int, string) {
	switch code {
	case fsm.FaultInvalid, fsm.FaultUnknownScopes:
		return http.StatusUnprocessableEntity, client.ProblemInvalid
	case fsm.FaultUnauthorized:
		return http.StatusUnauthorized, client.ProblemUnauthorized
	case fsm.FaultForbidden:
		return http.StatusForbidden, client.ProblemForbidden
	case fsm.FaultNotFound:
		return http.StatusNotFound, client.ProblemNotFound
	case fsm.FaultStale:
		return http.StatusPreconditionFailed, client.ProblemStale
	case fsm.FaultUpgradePending:
		return http.StatusConflict, client.ProblemUpgradePending
	case fsm.FaultConflict, fsm.FaultRevoked:
		return http.StatusConflict, client.ProblemConflict
	}
	return http.StatusServiceUnavailable, client.ProblemUnavailable
}

// SetHeaders sets the headers that go with the problem's status.
func (p *Problem) SetHeaders(h http.Header, presented bool) {
	if p.RetryAfter > 0 {
		h.Set("Retry-After", strconv.FormatInt(p.RetryAfter, 10))
	}
	if p.Status == http.StatusUnauthorized {
		h.Set("WWW-Authenticate", headers.Challenge(presented))
	}
}

// WriteError answers a request with an error.
func WriteError(w http.ResponseWriter, r *http.Request, err error) {
	p := ProblemOf(err)
	p.SetHeaders(w.Header(), Bearer(r) != "")
	p.WriteBody(w)
}

// WriteBody sends the problem's status and body.
func (p *Problem) WriteBody(w http.ResponseWriter) {
	w.Header().Set("Content-Type", ProblemType)
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(&p.Problem) // it can only fail if the client has gone
}
