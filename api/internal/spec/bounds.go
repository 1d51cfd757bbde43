package spec

import (
	"fmt"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/keytoll/keytoll/limiter"
)

type keywords = map[string]any

// bounds are those that core checks, by schema and field. A map's are for its values.
var bounds = []struct {
	keywords keywords
	fields   string
}{
	{keywords{"minimum": 0, "maximum": limiter.MaxAmount}, "Amounts.cost Amounts.units Charge.cost Charge.units " +
		"Limit.limit LimitRequest.cost LimitSetting.limit VerifyRequest.cost VerifyRequest.units"},
	{keywords{"minimum": 1, "maximum": limiter.MaxAmount}, "LimitRequest.limit NewPack.amount"},
	{keywords{"minLength": 1}, "Descriptor.key Extension.hold LeakedKey.key Limit.name Limit.window LimitRequest.id " +
		"LimitRequest.name LimitRequest.window LimitSetting.window NewPack.limit RateLimitRequest.domain"},
	{keywords{"minItems": 1}, "Reset.limits"},
}

// AddBounds completes a description that has all its routes. The bounds are extensions, which
// huma writes out and does not check, so that a refusal keeps the detail that core gives it.
func (d Document) AddBounds() error {
	for _, bound := range bounds {
		for place := range strings.FieldsSeq(bound.fields) {
			name, field, _ := strings.Cut(place, ".")
			record := d.Components.Schemas.Map()[name]
			if record == nil || record.Properties[field] == nil {
				return fmt.Errorf("the API's description has no %s to bound", place)
			}
			bounded := record.Properties[field]
			if values, isMap := bounded.AdditionalProperties.(*huma.Schema); isMap {
				bounded = values
			}
			bounded.Extensions = bound.keywords
		}
	}
	return nil
}
