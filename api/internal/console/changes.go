package console

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
)

// change is one field of an audit event. A side is empty where the record did not exist.
type change struct{ Field, Before, After string }

// changesOf is empty for an event from before the trail kept values.
func changesOf(e *client.AuditEvent) (changes []change) {
	var before, after map[string]json.RawMessage
	_, _ = json.Unmarshal(e.Before, &before), json.Unmarshal(e.After, &after) // a side that is missing has no fields
	fields := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(fields)
	for _, field := range slices.Compact(fields) {
		changes = append(changes, change{field, valueText(field, before[field]), valueText(field, after[field])})
	}
	return changes
}

// valueText words a value as the other pages do, or else leaves it as JSON.
func valueText(field string, raw json.RawMessage) string {
	var text string
	var texts []string
	var limits []client.Limit
	switch {
	case raw == nil:
		return ""
	case slices.Contains([]string{"null", "[]", "{}", `""`}, string(raw)):
		return "none"
	case json.Unmarshal(raw, &text) == nil:
		return text
	case json.Unmarshal(raw, &texts) == nil:
		return strings.Join(texts, ", ")
	case field == "limits" && json.Unmarshal(raw, &limits) == nil:
		return limitsText(limits)
	}
	return string(raw)
}
