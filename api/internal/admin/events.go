package admin

import (
	"context"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/spec"
	"github.com/keytoll/keytoll/fsm"
)

type auditQuery struct {
	PageQuery
	KeyID string `query:"keyId"`
	Owner string `query:"owner"`
	Since string `query:"since" doc:"An RFC 3339 time."`
}

type eventQuery struct {
	PageQuery
	After string `query:"after" doc:"The id of the last event that you have. Default: from the oldest that is kept."`
}

func (a *admin) mountEvents() {
	answer(a, route{line: "GET /v1/audit", id: "listAudit", summary: "List changes, newest first"},
		func(ctx context.Context, _ fsm.Actor, in *auditQuery) (*client.Page[client.AuditEvent], error) {
			return a.core.Audit(ctx, core.AuditFilter{KeyID: in.KeyID, Owner: in.Owner, Since: in.Since}, in.paging())
		})
	answer(a, route{line: "GET /v1/events", id: "listEvents", summary: "List thresholds and changes, oldest first"},
		func(ctx context.Context, _ fsm.Actor, in *eventQuery) (*client.Page[client.Event], error) {
			return a.core.Events(ctx, in.After, in.paging())
		})
	spec.Schema[client.Threshold](a.doc) // no route has it, but an event's data does
}
