// Package spec builds /openapi.json from the Go types of the routes.
package spec

import (
	"encoding/json"
	"reflect"
	"strconv"

	"github.com/danielgtaylor/huma/v2"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/web"
)

// OperatorAuth is the security of the routes that take an operator's credential.
var OperatorAuth = []map[string][]string{{"operator": {}}}

// Document is the API's description.
type Document struct{ *huma.OpenAPI }

// New returns a description with no routes.
func New(version string) Document {
	schemas := huma.NewMapRegistry("#/components/schemas/", huma.DefaultSchemaNamer)
	schemas.RegisterTypeAlias(reflect.TypeFor[client.Time](), reflect.TypeFor[timeText]())
	schemas.RegisterTypeAlias(reflect.TypeFor[client.Seconds](), reflect.TypeFor[seconds]())
	schemas.RegisterTypeAlias(reflect.TypeFor[client.ScopeMap](), reflect.TypeFor[scopeMap]())
	schemas.RegisterTypeAlias(reflect.TypeFor[json.RawMessage](), reflect.TypeFor[metadata]())
	schemas.RegisterTypeAlias(reflect.TypeFor[client.Cycle](), reflect.TypeFor[cycle]())
	schemas.RegisterTypeAlias(reflect.TypeFor[client.Unit](), reflect.TypeFor[unit]())
	schemas.RegisterTypeAlias(reflect.TypeFor[client.Switch](), reflect.TypeFor[toggle]())
	schemas.RegisterTypeAlias(reflect.TypeFor[client.Percents](), reflect.TypeFor[percents]())
	schemas.RegisterTypeAlias(reflect.TypeFor[client.Floor](), reflect.TypeFor[floor]())
	schemas.RegisterTypeAlias(reflect.TypeFor[client.Names](), reflect.TypeFor[names]())
	return Document{&huma.OpenAPI{
		OpenAPI: "3.1.0",
		Info:    &huma.Info{Title: "Keytoll", Version: version, Description: "API keys, with exact quotas. Any route works on any node."},
		Components: &huma.Components{
			Schemas: schemas,
			SecuritySchemes: map[string]*huma.SecurityScheme{
				"operator": {Type: "http", Scheme: "bearer", Description: "The root credential, or a key of the keyspace operator."},
				"key":      {Type: "http", Scheme: "bearer", Description: "The key to check. A gate can read it from other headers too."},
			},
		},
	}}
}

// Schema describes a Go type.
func Schema[T any](d Document) *huma.Schema {
	return d.Components.Schemas.Schema(reflect.TypeFor[T](), true, "")
}

// Body describes a JSON request. No body is read as {}, so it is required only if some field is.
func Body[T any](d Document) *huma.RequestBody {
	required := len(d.Components.Schemas.Schema(reflect.TypeFor[T](), false, "").Required) > 0
	return &huma.RequestBody{Required: required, Content: map[string]*huma.MediaType{"application/json": {Schema: Schema[T](d)}}}
}

// JSON describes a JSON response.
func JSON[T any](d Document, description string) *huma.Response {
	return &huma.Response{Description: description, Content: map[string]*huma.MediaType{"application/json": {Schema: Schema[T](d)}}}
}

// Problem describes an error.
func (d Document) Problem(description string) *huma.Response {
	return &huma.Response{Description: description, Content: map[string]*huma.MediaType{web.ProblemType: {Schema: Schema[client.Problem](d)}}}
}

// Responses describes one success, and a problem for anything else.
func (d Document) Responses(status int, success *huma.Response) map[string]*huma.Response {
	return map[string]*huma.Response{strconv.Itoa(status): success, "default": d.Problem("A problem")}
}

// AllowNull lets a field of T that holds an object be null, which huma's tags cannot say.
func AllowNull[T any](d Document, field string) {
	fields := d.Components.Schemas.SchemaFromRef(Schema[T](d).Ref).Properties
	object := fields[field]
	fields[field] = &huma.Schema{Description: object.Description, AnyOf: []*huma.Schema{{Ref: object.Ref}, {Type: "null"}}}
}
