package core

import (
	"context"
	"strings"

	"github.com/keytoll/keytoll/fsm"
)

const maxIfMatch = 16

// Version carries a request's If-Match to its write, and its record's ETag back.
type Version struct {
	IfMatch string
	ETag    string
}

type versionKey struct{}

// WithVersion makes calls with the context use v.
func WithVersion(ctx context.Context, v *Version) context.Context {
	return context.WithValue(ctx, versionKey{}, v)
}

// tag gives out the ETag of the one record that a call returns.
func tag(ctx context.Context, record interface{ ETag() string }) {
	if v, ok := ctx.Value(versionKey{}).(*Version); ok {
		v.ETag = record.ETag()
	}
}

// write makes the request's If-Match part of the command, so that nothing can come between the two.
func (c *Core) write(ctx context.Context, command *fsm.Command) (*fsm.Result, error) {
	if v, ok := ctx.Value(versionKey{}).(*Version); ok && v.IfMatch != "" {
		for etag := range strings.SplitSeq(v.IfMatch, ",") {
			command.IfMatch = append(command.IfMatch, strings.TrimSpace(etag))
		}
		if len(command.IfMatch) > maxIfMatch || len(v.IfMatch) > maxText {
			return nil, Invalidf("If-Match: give at most %d ETags", maxIfMatch)
		}
	}
	return c.node.Write(ctx, command)
}
