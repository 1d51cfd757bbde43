package selfservice

import (
	"encoding/json"
	"reflect"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
)

// data is the envelope of hub and terminus.
type data[T any] struct {
	Data T `json:"data"`
}

// each shapes a list, which is never null.
func each[T any](keys []core.TenantKey, shape func(*core.TenantKey) T) []T {
	shaped := make([]T, len(keys))
	for i := range keys {
		shaped[i] = shape(&keys[i])
	}
	return shaped
}

// named is the request of an API whose keys have nothing but a name.
type named struct {
	Name string `json:"name" minLength:"1"`
}

func (n *named) parse() (*core.TenantRequest, error) {
	return &core.TenantRequest{Name: n.Name}, checkName(n.Name)
}

func checkName(name string) error {
	if strings.TrimSpace(name) == "" {
		return core.Invalidf("name: it is required, and cannot be empty")
	}
	return nil
}

// parseTime is apart from decoding, so that its error can name the field.
func parseTime(field string, text *string) (*client.Time, error) {
	if text == nil {
		return nil, nil
	}
	t, err := client.ParseTime(*text)
	if err != nil {
		return nil, core.Invalidf("%s: %s", field, err)
	}
	return &t, nil
}

// patch is a field of a PATCH, in which null and absence differ.
type patch[T any] struct {
	given bool
	value T
}

func (p *patch[T]) UnmarshalJSON(b []byte) error {
	p.given = true
	return json.Unmarshal(b, &p.value)
}

func (patch[T]) Schema(r huma.Registry) *huma.Schema {
	return huma.SchemaFromType(r, reflect.TypeFor[T]())
}
