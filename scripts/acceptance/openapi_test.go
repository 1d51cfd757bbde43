package acceptance

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/openapi"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// openAPI holds answers against a node's own description.
type openAPI struct {
	openapi.Description
	schemas *jsonschema.Compiler
}

const openAPIName = "urn:keytoll:openapi"

func readOpenAPI(t *testing.T, n *testbed.Node) *openAPI {
	r := n.Send(http.MethodGet, "/openapi.json", "")
	doc := testbed.Decode[*openAPI](t, r, http.StatusOK)
	whole, _ := jsonschema.UnmarshalJSON(strings.NewReader(r.Body))
	doc.schemas = jsonschema.NewCompiler()
	doc.schemas.DefaultDraft(jsonschema.Draft2020) // OpenAPI 3.1's
	doc.schemas.AssertFormat()
	if err := doc.schemas.AddResource(openAPIName, whole); err != nil {
		t.Fatal(err)
	}
	return doc
}

// validate holds JSON against the schema at a place in the document.
func (d *openAPI) validate(body string, place ...string) error {
	for i, step := range place {
		place[i] = url.PathEscape(strings.ReplaceAll(step, "/", "~1"))
	}
	schema, err := d.schemas.Compile(openAPIName + "#/" + strings.Join(place, "/"))
	if err != nil {
		return err
	}
	value, err := jsonschema.UnmarshalJSON(strings.NewReader(body))
	if err != nil {
		return err
	}
	return schema.Validate(value)
}

// check takes a route such as "GET /v1/keys/{id}".
func (d *openAPI) check(route string, r testbed.Reply) error {
	method, path, _ := strings.Cut(route, " ")
	method, status := strings.ToLower(method), strconv.Itoa(r.Status)
	responses := d.Paths[path][method].Responses
	if _, listed := responses[status]; !listed && r.Status >= http.StatusBadRequest {
		status = "default"
	}
	response, described := responses[status]
	if !described {
		return fmt.Errorf("the status %d is not described", r.Status)
	}
	for name, header := range response.Headers {
		if header.Required && r.Header.Get(name) == "" {
			return fmt.Errorf("the header %s is missing", name)
		}
	}
	if len(response.Content) == 0 && r.Body == "" {
		return nil
	}
	mediaType, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";")
	content, described := response.Content[mediaType]
	if !described {
		return fmt.Errorf("a body of type %q is not described", mediaType)
	}
	if content.Schema == nil || !strings.HasSuffix(mediaType, "json") {
		return nil
	}
	return d.validate(r.Body, "paths", path, method, "responses", status, "content", mediaType, "schema")
}

// describedCalls makes requests to a node, and holds them and their answers against its description.
type describedCalls struct {
	t         *testing.T
	node      *testbed.Node
	doc       *openAPI
	values    *strings.Replacer // for the paths' parameters
	succeeded map[string]bool
}

// call uses the root credential unless it is given headers.
func (c *describedCalls) call(status int, line, body string, headers ...string) testbed.Reply {
	c.t.Helper()
	if headers == nil {
		headers = []string{"Authorization: Bearer " + testbed.RootToken}
	}
	route, _, _ := strings.Cut(line, "?")
	method, target, _ := strings.Cut(line, " ")
	r := c.node.Send(method, c.values.Replace(target), body, headers...)
	if err := c.doc.check(route, r); err != nil || r.Status != status {
		c.t.Errorf("%s: got %.600s, want status %d: %v", line, r, status, err)
	}
	if r.Status < http.StatusBadRequest {
		c.succeeded[route] = true
		if _, path, _ := strings.Cut(route, " "); strings.HasPrefix(body, "{") {
			if err := c.doc.validate(body, "paths", path, strings.ToLower(method), "requestBody", "content", "application/json", "schema"); err != nil {
				c.t.Errorf("%s took a body that its description does not: %v", line, err)
			}
		}
	}
	return r
}

func TestAnswersFitOpenAPI(t *testing.T) {
	t.Parallel()
	cluster := testbed.Start(t, testbed.Options{Env: []string{"KEYTOLL_SESSION_SECRET=" + strings.Repeat("s", 32), "KEYTOLL_IP_LIMIT=0"}})
	n := cluster.Nodes[0]
	c := &describedCalls{t: t, node: n, doc: readOpenAPI(t, n), values: strings.NewReplacer(), succeeded: map[string]bool{}}
	for name := range c.doc.Components.Schemas {
		if _, err := c.doc.schemas.Compile(openAPIName + "#/components/schemas/" + name); err != nil {
			t.Error(err)
		}
	}

	const limits = `"limits": [{"name": "daily", "limit": 2, "window": "day"}, {"name": "credits", "limit": 9, "window": "total"}, {"name": "burst", "limit": 9, "window": "1m"}]`
	bare := testbed.Decode[client.IssuedKey](t, c.call(201, "POST /v1/keys", `{"name": null, "expiresAt": null}`), 201)
	full := testbed.Decode[client.IssuedKey](t, c.call(201, "POST /v1/keys", `{"name": "ci", "owner": "acme", "tier": "builder", "scopes": ["read"],
		"metadata": {"plan": [1]}, "allowedIps": ["127.0.0.1"], "expiresAt": "2999-01-01t00:00:00z", `+limits+`}`), 201)
	c.values = strings.NewReplacer("{id}", full.ID, "{gate}", "default", "{name}/owners", "default/owners", "members/{name}", "members/n3", "{name}", "extra", "{owner}", "acme", "{limit}", "credits")

	c.deciding(bare, full)
	for path, body := range map[string]string{
		"/v1/tiers/{name}":                    "{" + limits + "}",
		"/v1/keyspaces/{name}":                `{"scopes": {"write": ["read"]}, "quotaRetryAfter": "1h"}`,
		"/v1/gates/{name}":                    `{"keyspaces": ["default"]}`,
		"/v1/keyspaces/{name}/owners/{owner}": "{" + limits + "}",
	} {
		c.call(200, "PUT "+path, body)
		c.call(200, "GET "+path, "")
		c.call(422, "PUT "+path, `{"typo": 1}`)
		c.call(204, "DELETE "+path, "")
	}
	c.selling()
	c.packsAndParents()
	c.costs()
	c.call(200, "PUT /v1/policy?dryRun=true", `{"tiers": {"builder": {"limits": []}}, "keyspaces": {"hub": {"defaultTier": ""}}, "gates": {"new": {}}}`)
	c.call(200, "PUT /v1/policy", c.call(200, "GET /v1/policy", "").Body)
	c.call(422, "PUT /v1/policy", `{"gates": {"new": {"typo": 1}}}`)
	c.selfService()
	revoked := c.managing(bare)

	for path, methods := range c.doc.Paths {
		for method := range methods {
			route := strings.ToUpper(method) + " " + path
			if !c.succeeded[route] {
				t.Errorf("no success of %s was held against the description", route)
			}
			if strings.HasPrefix(path, "/v1/") || strings.HasPrefix(path, "/api/") {
				c.call(401, route, "", "Authorization: Bearer wrong")
			}
		}
	}

	t.Run("a wrong answer is noticed", func(t *testing.T) {
		good := revoked
		for right, wrong := range map[string]string{
			`"enabled":true`: `"enabled":"yes"`, `"name":"ci",`: ``, `"name":"ci"`: `"name":"ci","secret":"x"`, `"revoked"`: `"gone"`, `2999-01-01`: `2999-02-31`,
		} {
			bad := good
			if bad.Body = strings.Replace(good.Body, right, wrong, 1); c.doc.check("GET /v1/keys/{id}", bad) == nil {
				t.Errorf("%s passes in place of %s", wrong, right)
			}
		}
		if c.doc.check("POST /v1/keys", good) == nil || c.doc.check("GET /v1/auth-request/{gate}", testbed.Reply{Status: http.StatusOK}) == nil {
			t.Error("a wrong status, or a missing header, passes")
		}
	})

	cluster.Nodes[1].Kill()
	testbed.Eventually(t, func() error {
		if n.Ready() == nil {
			return fmt.Errorf("%s is ready without a quorum", n.Name)
		}
		return nil
	})
	for _, route := range []string{"GET /readyz", "POST /v1/verify", "GET /v1/forward-auth/{gate}", "GET /v1/auth-request/{gate}", "GET /v1/self/{gate}"} {
		c.call(503, route, "")
	}
}

// deciding spends the key full, which has a quota of 2.
func (c *describedCalls) deciding(bare, full client.IssuedKey) {
	for _, secret := range []string{"unknown", bare.Secret, full.Secret, full.Secret, full.Secret} {
		c.call(200, "POST /v1/verify", `{"key": "`+secret+`", "ip": "127.0.0.1"}`)
		c.call(200, "POST /v1/limit", `{"name": "login", "id": "someone", "limit": 1, "window": "1h"}`)
	}
	c.call(400, "POST /v1/verify", `{`)
	c.call(422, "POST /v1/limit", `{}`)
	for route, spent := range map[string]int{"GET /v1/forward-auth/{gate}": 429, "GET /v1/auth-request/{gate}": 403} {
		c.call(200, route, "", "X-API-Key: "+bare.Secret)
		c.call(spent, route, "", "X-API-Key: "+full.Secret)
	}
	for _, key := range []client.IssuedKey{bare, full} {
		c.call(200, "GET /v1/self/{gate}", "", "X-API-Key: "+key.Secret)
	}
}

// managing returns the key's record from before it was purged.
func (c *describedCalls) managing(bare client.IssuedKey) (revoked testbed.Reply) {
	c.call(200, "POST /v1/keys/{id}/rotate", `{"grace": "1h"}`)
	c.call(200, "PATCH /v1/keys/{id}", `{"tier": null, "metadata": null, "allowedIps": null}`)
	c.call(204, "POST /v1/keys/{id}/reset-usage", "")
	c.call(200, "POST /v1/keys/import", `{"keys": [{"hash": "`+strings.Repeat("ab", 32)+`"}]}`)
	c.call(200, "POST /v1/keys/import", `{"keys": [{"hash": "short"}], "dryRun": true}`)
	c.call(204, "POST /v1/keys/revoke", `{"key": "`+bare.Secret+`"}`)
	c.call(404, "POST /v1/keys/revoke", `{"key": "unknown"}`)
	c.call(204, "DELETE /v1/keys/{id}", "")
	c.call(409, "DELETE /v1/keys/{id}", "")
	c.call(413, "POST /v1/keys", strings.Repeat(" ", 257<<10))
	c.call(200, "POST /v1/keyspaces/{name}/owners/{owner}/revoke", "")
	for _, path := range []string{
		"/v1/keys", "/v1/keys?limit=1", "/v1/keys?owner=nobody", "/v1/keys/export", "/v1/keys/{id}", "/v1/keys/{id}/usage", "/v1/audit",
		"/v1/tiers", "/v1/keyspaces", "/v1/gates", "/v1/cluster", "/healthz", "/readyz", "/metrics", "/openapi.json",
	} {
		c.call(200, "GET "+path, "")
	}
	revoked = c.call(200, "GET /v1/keys/{id}", "")
	c.call(204, "POST /v1/keys/{id}/purge", "")
	c.call(200, "POST /v1/cluster/check", "")
	c.call(204, "POST /v1/cluster/return-lost", "")
	c.call(200, "POST /v1/restore?force=true", c.call(200, "GET /v1/backup", "").Body)
	c.call(204, "DELETE /v1/cluster/members/{name}", "")
	return revoked
}

func (c *describedCalls) selling() {
	const owner = "/v1/keyspaces/{name}/owners/{owner}"
	c.call(200, "PUT /v1/keyspaces/{name}", `{"defaultOwnerTier": "builder", "cycle": {"timezone": "Europe/Paris"}, "purgeAfter": "90d"}`)
	c.call(200, "PUT /v1/keyspaces/{name}", `{"defaultOwnerTier": null, "cycle": null, "purgeAfter": null}`)
	c.call(200, "PATCH "+owner, `{"tier": "builder", "cycle": `+parisCycle+`, "metadata": {"crm": 1}}`)
	for _, limit := range []string{"/v1/keys/{id}/limits/{limit}", owner + "/limits/{limit}"} {
		c.call(200, "PUT "+limit, `{"limit": 9, "window": "total"}`)
		c.call(200, "POST "+limit+"/add", `{"amount": -1}`)
		c.call(200, "DELETE "+limit, "")
	}
	c.call(200, "GET /v1/keyspaces/{name}/owners", "")
	c.call(200, "PATCH "+owner, `{"tier": null, "cycle": null, "metadata": null}`)
	c.call(412, "PATCH "+owner, `{}`, "Authorization: Bearer "+testbed.RootToken, `If-Match: "stale"`)
	c.call(204, "POST "+owner+"/reset-usage", "")
	c.call(200, "GET "+owner+"/usage", "")
	c.call(200, "GET /v1/statements", "")
}

func (c *describedCalls) packsAndParents() {
	const owner, pack = "/v1/keyspaces/{name}/owners/{owner}", "/v1/keyspaces/{name}/owners/{owner}/packs/{id}"
	key := c.node.CreateKey(`{"owner": "team", "limits": [{"name": "own", "limit": 9, "window": "day"}]}`)
	outer := c.values
	defer func() { c.values = outer }()
	c.values = strings.NewReplacer("{name}", "default", "{gate}", "default", "{owner}", "team", "{id}", key.ID, "{limit}", "monthly")

	c.node.Must(200, http.MethodPut, "/v1/keyspaces/default/owners/org", daily(100))
	c.call(200, "PUT "+owner, `{"parent": "org", "limits": [{"name": "monthly", "limit": 1, "window": "month", "alertBelow": 4}]}`)
	c.call(200, "PUT "+pack, `{"limit": "monthly", "amount": 5, "expiresAt": "2999-01-01T00:00:00Z"}`)
	c.call(409, "PUT "+pack, `{"limit": "monthly", "amount": 6, "expiresAt": null}`)
	c.call(200, "POST /v1/verify", `{"key": "`+key.Secret+`", "cost": 3}`)
	for _, path := range []string{pack, owner + "/packs", owner, "/v1/keys/{id}", "/v1/keyspaces/{name}/owners?parent=org", "/v1/statements", "/v1/events"} {
		c.call(200, "GET "+path, "")
	}
	c.call(200, "GET /v1/self/{gate}", "", "X-API-Key: "+key.Secret)
	c.call(204, "DELETE "+pack, "")
	c.call(200, "GET "+pack, "")
	c.call(204, "POST "+owner+"/reset-usage", `{"limits": ["monthly"]}`)
	c.call(204, "POST /v1/keys/{id}/reset-usage", `{"limits": ["own"]}`)
	c.call(200, "PUT "+owner+"/limits/{limit}", `{"limit": 1, "window": "month", "alertBelow": null}`)
	c.call(200, "PATCH "+owner, `{"parent": null}`)
	c.call(202, "POST "+owner+"/erase", "")
	c.call(404, "POST "+owner+"/erase", "")
}

func (c *describedCalls) costs() {
	c.call(200, "PUT /v1/domains/{name}", `{"descriptors": [{"key": "a", "descriptors": [{"key": "b", "rate_limit": {"unit": "day", "requests_per_unit": 1, "replaces": [{"name": "n"}]}}]}]}`)
	c.call(200, "GET /v1/domains/{name}", "")
	c.call(200, "GET /v1/domains", "")
	c.call(204, "DELETE /v1/domains/{name}", "")
	c.node.Must(200, http.MethodPut, "/v1/domains/edge", `{"descriptors": [{"key": "a", "rate_limit": {"unit": "day", "requests_per_unit": 2, "name": "n"}}]}`)
	for _, status := range []int{200, 200, 429} {
		c.call(status, "POST /v1/ratelimit", `{"domain": "edge", "descriptors": [{"entries": [{"key": "a", "value": "1"}]}, {"entries": [{"key": "b"}]}]}`)
	}
	c.call(200, "PUT /v1/units/{name}", "{}")
	c.call(200, "GET /v1/units/{name}", "")
	c.call(204, "DELETE /v1/units/{name}", "")
	c.node.Must(200, http.MethodPut, "/v1/units/tokens", "{}")
	c.call(200, "GET /v1/units", "")
	c.call(200, "PUT /v1/gates/{name}", `{"hold": "1m", "onExpiry": "cancel", "schemes": [""], "query": "key", "routes": [{"path": "/a", "public": true}, {"path": "/b", "methods": ["GET"], "scopes": [], "hold": "0s"}], `+tokens(1)+`}`)
	c.call(200, "PUT /v1/gates/{name}", `{"hold": null, "onExpiry": null, "schemes": null, "query": null, "units": null, "routes": null}`)
	key := testbed.Decode[client.IssuedKey](c.t, c.call(201, "POST /v1/keys", `{"limits": [`+tokenLimit(9, "day", `"enforce": false`, `"alertAt": [1]`)+`]}`), 201)
	outer := c.values
	defer func() { c.values = outer }()
	for verb, body := range map[string]string{"close": "{" + tokens(2) + "}", "cancel": "", "extend": `{"hold": "1m", "onExpiry": "cancel"}`} {
		r := c.call(200, "POST /v1/verify", `{"key": "`+key.Secret+`", "hold": "1m", "requestId": "`+verb+`", `+tokens(1)+`}`)
		c.values = strings.NewReplacer("{id}", testbed.Decode[client.Decision](c.t, r, 200).Hold.ID)
		c.call(200, "POST /v1/holds/{id}/"+verb, body)
	}
	c.values = strings.NewReplacer("{id}", key.ID)
	c.call(200, "POST /v1/keys/{id}/charge", `{"cost": 1, "requestId": "a"}`)
	c.call(200, "GET /v1/events", "")
}

func (c *describedCalls) selfService() {
	token := testbed.Run(c.t, c.node.Env, "token", "--org", "acme", "--role", "admin").Out
	session, outer := "Authorization: Bearer "+strings.TrimSpace(token), c.values
	defer func() { c.values = outer }()
	for _, api := range []struct {
		path, param, body string
		revoked           int
	}{
		{"/api/v1/hub/api-keys", "{id}", `{}`, 204},
		{"/api/v1/hub/keys", "{id}", `{"tier": "builder"}`, 204},
		{"/api/v1/api-keys", "{id}", `{"name": "ci", "scopes": []}`, 204},
		{"/api/v1/account/api-keys", "{id}", `{"name": "ci"}`, 204},
		{"/api/keys", "{keyId}", `{"name": "ci", "expiresAt": "2999-01-01T00:00:00Z"}`, 200},
		{"/api/api-keys", "{keyId}", `{"name": "ci"}`, 200},
	} {
		c.call(200, "GET "+api.path, "", session)
		_, id, _ := strings.Cut(c.call(201, "POST "+api.path, api.body, session).Body, `"id":"`)
		id, _, _ = strings.Cut(id, `"`)
		c.values = strings.NewReplacer(api.param, id)
		c.call(200, "GET "+api.path, "", session)
		c.call(422, "POST "+api.path, `{"typo": 1}`, session)
		one := api.path + "/" + api.param
		if _, changes := c.doc.Paths[one]["patch"]; changes {
			c.call(200, "PATCH "+one, `{"name": "cd", "expires_at": null}`, session)
		}
		c.call(api.revoked, "DELETE "+one, "", session)
	}
}
