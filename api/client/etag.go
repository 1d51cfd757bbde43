package client

import "context"

type (
	ifMatchKey  struct{}
	keepETagKey struct{}
)

// KeepETag makes calls with the context store the ETag of the key, owner, tier,
// keyspace or gate that they return. Do not share it between goroutines.
func KeepETag(ctx context.Context, etag *string) context.Context {
	return context.WithValue(ctx, keepETagKey{}, etag)
}

// IfMatch makes a write with the context fail with ProblemStale if its record no
// longer has an ETag. Such a write is not retried after a lost answer.
func IfMatch(ctx context.Context, etag string) context.Context {
	return context.WithValue(ctx, ifMatchKey{}, etag)
}
