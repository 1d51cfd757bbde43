package client

import (
	"context"
	"crypto/rand"
	"net/http"
)

// Verify asks whether a key may pass, and charges its limits if so. If an
// answer is lost, the retry charges a second time: a quota may admit fewer
// requests than its limit, never more. A RequestID prevents that, and a request
// with a Hold is given one if it has none.
func (c *Client) Verify(ctx context.Context, req VerifyRequest) (*Decision, error) {
	if req.Hold != "" && req.RequestID == "" {
		req.RequestID = rand.Text()
	}
	return fetch[Decision](ctx, c, call{method: http.MethodPost, path: v1("verify"), in: req, quick: true})
}

// Limit counts against a limit that belongs to no key. As with Verify, a retry
// after a lost answer counts a second time.
func (c *Client) Limit(ctx context.Context, req LimitRequest) (*LimitResult, error) {
	return fetch[LimitResult](ctx, c, call{method: http.MethodPost, path: v1("limit"), in: req, quick: true})
}
