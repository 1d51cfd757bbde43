package console

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
)

const pageRows = 50

// actions words the changes. One that is missing here is shown by its own name.
var actions = map[string]string{
	"key.create": "Created key", "key.update": "Changed key", "key.revoke": "Revoked key", "key.rotate": "Rotated key",
	"key.reissue": "Replaced the new secret of", "key.reset-usage": "Reset the usage of", "key.import": "Imported",
	"tier.put": "Saved tier", "tier.delete": "Deleted tier", "gate.put": "Saved gate", "gate.delete": "Deleted gate",
	"keyspace.put": "Saved keyspace", "keyspace.delete": "Deleted keyspace",
	"owner.put": "Saved the owner's settings", "owner.delete": "Deleted the owner's settings", "owner.revoke": "Revoked the owner's keys",
	"owner.update": "Changed the owner", "owner.reset-usage": "Reset the owner's usage", "key.purge": "Purged key",
	"unit.put": "Declared unit", "unit.delete": "Deleted unit", "domain.put": "Saved domain", "domain.delete": "Deleted domain",
	"owner.erase": "Erased an owner", "pack.put": "Added pack", "pack.void": "Voided pack",
	"cluster.return-lost": "Returned all lost allowance",
	"member.remove":       "Removed node", "cluster.recover": "Recovered the cluster from one node", "cluster.restore": "Restored a backup of",
}

type event struct {
	client.AuditEvent
	What     string
	KeyLabel string // empty if the key has no page to link to
	Changes  []change
	// ActorID is set when the actor is a key with a page, whose label is then in Actor.
	ActorID string
}

func isVoiding(c change) bool { return c.Field == "voidedAt" }

// trail reads a page of changes, with keys called by their names.
func (v *visit) trail(f core.AuditFilter, p core.Paging) (events []event, next *string, err error) {
	page, err := v.core.Audit(v.ctx, f, p)
	if err != nil {
		return nil, nil, err
	}
	labelOf, err := v.core.KeyLabels(v.ctx)
	if err != nil {
		return nil, nil, err
	}
	for _, change := range page.Data {
		e := event{AuditEvent: change, What: cmp.Or(actions[change.Action], change.Action), KeyLabel: labelOf(change.KeyID)}
		if id, isKey := strings.CutPrefix(e.Actor, keyActor); isKey {
			if label := labelOf(id); label != "" {
				e.ActorID, e.Actor = id, label
			}
		}
		if e.Action != "key.revoke" { // whose one value is the event's own time, as a pack's voidedAt is
			e.Changes = slices.DeleteFunc(changesOf(&change), isVoiding)
		}
		if e.Changes != nil || e.KeyID != "" && e.Action != "key.update" {
			e.Fields = nil // the values or the action say it all
		}
		events = append(events, e)
	}
	return events, page.NextCursor, nil
}

type auditPage struct {
	KeyID, Owner, Since string
	Error               string
	Events              []event
	Pager               pager
}

func showAudit(v *visit) error {
	page := auditPage{KeyID: strings.TrimSpace(v.query("keyId")), Owner: v.query("owner"), Since: v.query("since")}
	filter := core.AuditFilter{KeyID: page.KeyID, Owner: page.Owner}
	if page.Since != "" {
		day, err := time.Parse(time.DateOnly, page.Since)
		if err != nil {
			page.Error = "Give the date as year, month and day, such as 2026-05-15."
			return render(v, http.StatusUnprocessableEntity, "audit", "Audit trail", page)
		}
		filter.Since = day.Format(time.RFC3339)
	}
	events, next, err := v.trail(filter, core.Paging{Limit: pageRows, Cursor: v.query("cursor")})
	if err != nil {
		return err
	}
	page.Events, page.Pager = events, v.pager(next)
	return render(v, http.StatusOK, "audit", "Audit trail", page)
}
