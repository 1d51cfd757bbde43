package selfservice

import (
	"slices"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/spec"
)

var summaries = map[core.Action]string{
	core.List:   "List the keys that are not revoked, oldest first",
	core.Create: "Create a key, and show its secret this once",
	core.Change: "Change a key",
	core.Revoke: "Revoke a key",
}

func (s *Service) describeSecurity() {
	schemes := s.Doc.Components.SecuritySchemes
	schemes["session"] = &huma.SecurityScheme{Type: "http", Scheme: "bearer", BearerFormat: "JWT", Description: "An end user's session token."}
	schemes["sessionCookie"] = &huma.SecurityScheme{Type: "apiKey", In: "cookie", Name: s.Cookie, Description: "The session token. Writes must be from the same origin."}
	schemes["ownKey"] = &huma.SecurityScheme{Type: "http", Scheme: "bearer", Description: "A key that the same API issued."}
}

func describe[In, Out any](c *collection, at route) {
	doc := c.service.Doc
	success := &huma.Response{Description: "Done"}
	if !isNone[Out]() {
		success = spec.JSON[Out](doc, "Done")
	}
	op := &huma.Operation{
		Method: at.method, Path: at.path, OperationID: string(at.action) + c.name, Tags: []string{c.api},
		Summary: summaries[at.action], Description: whoMay(c.realm, at.action), Deprecated: c.headers["Deprecation"] != "",
		Security:  []map[string][]string{{"session": {}}, {"sessionCookie": {}}},
		Responses: map[string]*huma.Response{strconv.Itoa(at.status): success, "default": c.errors.describe(doc)},
	}
	if c.realm.TakesKeys(at.action) {
		op.Security = append(op.Security, map[string][]string{"ownKey": {}})
	}
	if strings.HasSuffix(at.path, "}") {
		op.Parameters = []*huma.Param{{Name: c.idParam, In: "path", Required: true, Schema: &huma.Schema{Type: huma.TypeString}}}
	}
	if !isNone[In]() {
		op.RequestBody = spec.Body[In](doc)
	}
	doc.AddOperation(op)
}

func whoMay(realm *core.Realm, action core.Action) string {
	who := "For the signed-in user"
	switch {
	case slices.Contains(realm.AdminsOnly, action):
		who = "For the organization's owners and admins"
	case realm.ByOrganization:
		who = "For the organization's members"
	}
	switch scope := realm.KeysMay[action]; {
	case scope != "":
		who += ", or a key with the scope " + scope
	case realm.TakesKeys(action) && realm.OnlyItself && action != core.List:
		who += ", or the key itself"
	case realm.TakesKeys(action):
		who += ", or one of its keys"
	}
	return who + "."
}
