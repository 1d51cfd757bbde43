package console

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
)

const noValue = "none"

// change is one field of an audit event. A side is empty where the record did not exist.
type change struct{ Field, Before, After string }

// changesOf is empty for an event from before the trail kept values.
func changesOf(e *client.AuditEvent) (changes []change) {
	var before, after map[string]json.RawMessage
	_, _ = json.Unmarshal(e.Before, &before), json.Unmarshal(e.After, &after) // a side that is missing has no fields
	fields := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(fields)
	for _, field := range slices.Compact(fields) {
		var was, is []client.Limit
		if field == "limits" && readsAs(before[field], &was) && readsAs(after[field], &is) {
			changes = append(changes, limitChanges(was, is, before != nil && after != nil)...)
		} else {
			changes = append(changes, fieldChange(field, before[field], after[field]))
		}
	}
	if t := e.TopUp; t != nil {
		changes = append(changes, change{Field: "top-up", After: number(t.Amount)})
		if t.IdempotencyKey != "" {
			changes = append(changes, change{Field: "idempotency key", After: t.IdempotencyKey})
		}
	}
	return changes
}

// fieldChange words routes and a domain's rules as their pages do, unless that would hide the difference.
func fieldChange(field string, before, after json.RawMessage) change {
	if c := (change{field, rulesText(field, before), rulesText(field, after)}); c.Before != c.After {
		return c
	}
	return change{field, valueText(before), valueText(after)}
}

// rulesText is valueText for any other field, and for a list that the trail has cut.
func rulesText(field string, raw json.RawMessage) string {
	var routes []client.Route
	var domain client.Domain
	var lines []string
	switch {
	case field == "routes" && json.Unmarshal(raw, &routes) == nil:
		for _, r := range routes {
			lines = append(lines, r.String())
		}
	case field == "descriptors" && json.Unmarshal(raw, &domain.Descriptors) == nil:
		for _, r := range domain.Rules() {
			lines = append(lines, strings.TrimSuffix(r.Path+": "+r.Limit+", "+r.Other, ", "))
		}
	}
	return cmp.Or(strings.Join(lines, "; "), valueText(raw))
}

// readsAs is false for a list that was too long for the trail, which then keeps only its start.
func readsAs(raw json.RawMessage, limits *[]client.Limit) bool {
	return raw == nil || json.Unmarshal(raw, limits) == nil
}

// limitChanges leaves out the limits that stayed as they were, so that a top-up is one short line.
func limitChanges(was, is []client.Limit, isEdit bool) (changes []change) {
	text := func(l *client.Limit) string {
		switch {
		case l != nil:
			return terms(*l)
		case isEdit:
			return noValue
		}
		return ""
	}
	for _, l := range slices.Concat(was, is) {
		c := change{"limit " + l.Name, text(limitNamed(was, l.Name)), text(limitNamed(is, l.Name))}
		if c.Before != c.After && !slices.Contains(changes, c) {
			changes = append(changes, c)
		}
	}
	return changes
}

// valueText takes text out of its quotes, and leaves the rest as JSON.
func valueText(raw json.RawMessage) string {
	var text string
	var texts []string
	switch {
	case raw == nil:
		return ""
	case slices.Contains([]string{"null", "[]", "{}", `""`}, string(raw)):
		return noValue
	case json.Unmarshal(raw, &text) == nil:
		return text
	case json.Unmarshal(raw, &texts) == nil:
		return strings.Join(texts, ", ")
	}
	return string(raw)
}
