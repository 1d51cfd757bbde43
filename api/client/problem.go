package client

import "fmt"

// Problem is an RFC 9457 error from the API. Match on Code, which is stable.
type Problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Code   string `json:"code" doc:"Stable. Match on this, not on the detail."`
	Detail string `json:"detail" doc:"Names the field and the mend."`
	// Reason tells some problems of one code apart.
	Reason string `json:"reason,omitempty" doc:"hold_expired on the conflict over a hold that ran out."`
}

func (p *Problem) Error() string { return fmt.Sprintf("%s (%d %s)", p.Detail, p.Status, p.Code) }

// The codes of a Problem. A gateway check's denial carries the decision's code.
const (
	ProblemMalformed      = "malformed_json"      // 400
	ProblemUnauthorized   = "unauthorized"        // 401
	ProblemForbidden      = "forbidden"           // 403
	ProblemUnknownGate    = "unknown_gate"        // 403
	ProblemNotFound       = "not_found"           // 404
	ProblemMethod         = "method_not_allowed"  // 405
	ProblemConflict       = "conflict"            // 409
	ProblemUpgradePending = "upgrade_pending"     // 409: some member is too old for this request
	ProblemStale          = "precondition_failed" // 412: If-Match does not hold
	ProblemTooLarge       = "too_large"           // 413
	ProblemInvalid        = "validation_error"    // 422
	ProblemRateLimited    = "rate_limited"        // 429
	ProblemInternal       = "internal_error"      // 500
	ProblemUnavailable    = "service_unavailable" // 503: nothing was changed
	ProblemOutcomeUnknown = "outcome_unknown"     // 503: the write may or may not take effect
)

// ReasonHoldExpired goes with ProblemConflict, when a hold ran out before it was closed.
const ReasonHoldExpired = "hold_expired"

// Page is one page of a list. NextCursor is nil on the last one.
type Page[T any] struct {
	Data       []T     `json:"data"`
	NextCursor *string `json:"nextCursor"`
}
