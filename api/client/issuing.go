package client

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"strings"
)

const (
	maxIdempotencyKeyBytes = 255
	maxEarlierAttempts     = 1_000_000_000
)

// IssueOption changes one call of CreateKey, RotateKey or a top-up.
type IssueOption func(*call) error

// WithIdempotencyKey names the call, in place of a random name. A repeat within
// 24 hours by the same caller returns the same key with a fresh secret, and the
// earlier secret stops working.
//
// The cluster refuses an attempt that is numbered below one it has seen, so
// attempts must be at least the number already made: 0 for a first call, and
// UnknownOutcomeError.Attempts for a repeat.
func WithIdempotencyKey(key string, attempts int) IssueOption {
	return func(r *call) error {
		if key == "" || len(key) > maxIdempotencyKeyBytes || strings.ContainsFunc(key, func(c rune) bool { return c <= ' ' || c > '~' }) {
			return errors.New("an idempotency key is 1 to 255 visible ASCII characters")
		}
		if attempts < 0 || attempts > maxEarlierAttempts {
			return errors.New("the number of attempts already made must be from 0 to 1,000,000,000")
		}
		r.idempotencyKey, r.attempt = key, attempts
		return nil
	}
}

// CreateKey makes a key and returns its secret, which is shown this once.
//
// Retries never make a second key, and only the secret that is returned works.
// After an [*UnknownOutcomeError] at most one key exists, whose secret nobody
// received. Repeat the call with [WithIdempotencyKey] to get a secret for it, or
// the id by which to revoke it.
func (c *Client) CreateKey(ctx context.Context, key NewKey, opts ...IssueOption) (*IssuedKey, error) {
	return postOnce[IssuedKey](ctx, c, call{path: v1("keys"), in: key}, opts)
}

// RotateKey gives a key a new secret, and retries as CreateKey does. After an
// [*UnknownOutcomeError] the old secret's grace may already be running.
func (c *Client) RotateKey(ctx context.Context, id string, rotation Rotation, opts ...IssueOption) (*IssuedKey, error) {
	return postOnce[IssuedKey](ctx, c, call{path: v1("keys", id, "rotate"), in: rotation}, opts)
}

// postOnce retries under one idempotency key.
func postOnce[T any](ctx context.Context, c *Client, r call, opts []IssueOption) (*T, error) {
	r.method, r.effect, r.idempotencyKey = http.MethodPost, writes, rand.Text()
	for _, opt := range opts {
		if err := opt(&r); err != nil {
			return nil, err
		}
	}
	return fetch[T](ctx, c, r)
}
