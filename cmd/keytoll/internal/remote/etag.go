package remote

import (
	"context"
	"errors"
	"strings"

	"github.com/keytoll/keytoll/api/client"
)

// condition is the flag of a command that changes one record.
type condition struct {
	IfMatch *string `env:"IF_MATCH" placeholder:"ETAG" help:"Fail unless the record still has this ETag, which get --etag prints."`
}

// guard makes the context's writes depend on --if-match. An empty one, as from
// an unset shell variable, is passed on for the client to refuse.
func (c *condition) guard(ctx context.Context) context.Context {
	if c.IfMatch == nil {
		return ctx
	}
	etag := strings.TrimSpace(*c.IfMatch)
	if etag != "" && etag != "*" && !strings.Contains(etag, `"`) {
		etag = `"` + etag + `"` // a shell has taken its quotes
	}
	return client.IfMatch(ctx, etag)
}

// etagFlag is the flag of a command that shows one record.
type etagFlag struct {
	ETag bool `name:"etag" env:"ETAG" help:"Print only the record's ETag, for --if-match."`
}

// showRecord prints the record that read returns, or with --etag its ETag.
func showRecord[T any](ctx context.Context, out *output, f etagFlag, read func(context.Context) (*T, error), table func(*output, *T)) error {
	type version struct {
		ETag string `json:"etag"`
	}
	var v version
	record, err := read(client.KeepETag(ctx, &v.ETag))
	switch {
	case err != nil:
		return err
	case !f.ETag:
		return show(out, record, table)
	case v.ETag == "":
		return errors.New("the node sent no ETag: upgrade it")
	}
	return show(out, v, func(out *output, v version) { out.row(v.ETag) })
}
