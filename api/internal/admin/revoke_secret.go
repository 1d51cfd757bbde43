package admin

import (
	"context"

	"github.com/danielgtaylor/huma/v2"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/headers"
	"github.com/keytoll/keytoll/fsm"
)

// mountRevokeSecret names the key in headers, since the route was released with no body. A 409 has them too,
// for a caller whose first answer was lost.
func (a *admin) mountRevokeSecret() {
	const path = "/v1/keys/revoke"
	act(a, route{line: "POST " + path, id: "revokeSecret", summary: "Revoke a key by its secret"},
		func(ctx context.Context, by fsm.Actor, in *struct{ Body client.LeakedKey }) error {
			k, err := a.core.RevokeSecret(ctx, by, in.Body.Key)
			if k != nil {
				h := ctx.Value(requestKey{}).(*request).answer
				h.Set("X-Key-Id", headers.Text(k.ID))
				h.Set("X-Key-Keyspace", headers.Text(k.Keyspace))
				h.Set("X-Key-Owner", headers.Text(k.Owner))
			}
			return err
		})
	text := &huma.Schema{Type: huma.TypeString}
	a.doc.Paths[path].Post.Responses["204"].Headers = map[string]*huma.Param{
		"X-Key-Id":       {Description: "The key that was revoked.", Schema: text},
		"X-Key-Keyspace": {Description: "Its keyspace.", Schema: text},
		"X-Key-Owner":    {Description: "Its owner, percent-encoded, or - for none.", Schema: text},
	}
}
