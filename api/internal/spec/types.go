package spec

import (
	"encoding/json"

	"github.com/danielgtaylor/huma/v2"
)

// These stand in for the client's types, which cannot import huma.

type timeText string

// The pattern takes every RFC 3339 form. huma's own date-time check does not, so
// the format is an extension, which huma writes out and does not check.
func (timeText) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{
		Type:               huma.TypeString,
		Pattern:            `^\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])[Tt ]([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d+)?([Zz]|[+-]\d\d:\d\d)$`,
		PatternDescription: "an RFC 3339 time such as 2026-05-15T10:00:00Z",
		Examples:           []any{"2099-05-15T10:00:00.000Z"}, // an expiry must lie ahead
		Extensions:         map[string]any{"format": "date-time"},
	}
}

type seconds int64

func (seconds) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{AnyOf: []*huma.Schema{{Type: huma.TypeInteger, Nullable: true}, {Type: huma.TypeString}}}
}

type scopeMap map[string][]string

func (scopeMap) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{
		Type: huma.TypeObject, Nullable: true,
		Description:          "Each scope, with those that it implies. Null allows any scope name, and {} none.",
		AdditionalProperties: &huma.Schema{Type: huma.TypeArray, Nullable: true, Items: &huma.Schema{Type: huma.TypeString}},
	}
}

type metadata map[string]json.RawMessage

func (metadata) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Type: huma.TypeObject, Nullable: true, AdditionalProperties: true}
}

type unit string

func (unit) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Type: huma.TypeString, Nullable: true, MinLength: new(1)}
}

type toggle bool

func (toggle) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Type: huma.TypeBoolean, Nullable: true}
}

type floor int64

func (floor) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Type: huma.TypeInteger, Nullable: true}
}

type percents string

func (percents) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Type: huma.TypeArray, Nullable: true, Items: &huma.Schema{Type: huma.TypeInteger}}
}

type names string

func (names) Schema(huma.Registry) *huma.Schema {
	name := &huma.Schema{Type: huma.TypeString}
	return &huma.Schema{AnyOf: []*huma.Schema{{Type: huma.TypeArray, Nullable: true, Items: name}, name}}
}

// cycle is written out because huma cannot make an object nullable.
type cycle string

func (cycle) Schema(r huma.Registry) *huma.Schema {
	anchor := timeText("").Schema(r)
	anchor.Nullable, anchor.Description = true, "Any time at which a period begins. Default: midnight, Monday, the 1st and 1 January."
	return &huma.Schema{
		Type: huma.TypeObject, Nullable: true, AdditionalProperties: false,
		Description: "When quotas and statements turn. Left out, it keeps its value.",
		Properties: map[string]*huma.Schema{
			"timezone": {Type: huma.TypeString, Nullable: true, Description: "An IANA name. Default: UTC."},
			"anchor":   anchor,
		},
	}
}
