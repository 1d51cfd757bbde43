package selfservice

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/web"
	"github.com/keytoll/keytoll/fsm"
)

const hiveLive, hiveTest = "hive", "hive-test"

var hiveRealm = &core.Realm{
	Keyspaces: []string{hiveLive, hiveTest}, ByOrganization: true,
	AdminsOnly: []core.Action{core.Create, core.Change, core.Revoke},
	KeysMay: map[core.Action]string{
		core.List: "api_keys:read", core.Create: "api_keys:write", core.Change: "api_keys:write", core.Revoke: "api_keys:delete",
	},
}

func mountHive(s *Service) {
	c := s.add(collection{
		api: "hive", name: "HiveKeys", path: "/api/v1/api-keys", idParam: "id",
		realm: hiveRealm, errors: errorBody[hiveError](hiveErrorOf), revokedIsGone: true,
	})
	create(c, (*hiveRequest).parse, hiveKeyOf)
	list(c, maxListed, func(keys []core.TenantKey) []hiveKey { return each(keys, hiveKeyOf) })
	change(c, (*hiveChange).parse, hiveKeyOf)
	revoke(c, none{})
}

type hiveRequest struct {
	Name        string          `json:"name" minLength:"1"`
	Scopes      []string        `json:"scopes" nullable:"false"`
	ExpiresAt   *string         `json:"expires_at,omitempty" nullable:"true" doc:"An RFC 3339 time."`
	Metadata    json.RawMessage `json:"metadata,omitempty"`
	Environment *string         `json:"environment,omitempty" nullable:"true" doc:"live or test. Default: live."`
}

func (r *hiveRequest) parse() (*core.TenantRequest, error) {
	expiry, err := parseTime("expires_at", r.ExpiresAt)
	request := &core.TenantRequest{Keyspace: hiveLive, Name: r.Name, Scopes: r.Scopes, Metadata: r.Metadata, ExpiresAt: expiry}
	switch {
	case r.Environment == nil || *r.Environment == "live":
	case *r.Environment == "test":
		request.Keyspace = hiveTest
	default:
		err = core.Invalidf("environment: use live or test")
	}
	return request, cmp.Or(checkName(r.Name), checkHiveScopes(r.Scopes), err)
}

func checkHiveScopes(scopes []string) error {
	if scopes == nil {
		return core.Invalidf(`scopes: give an array of scopes, such as ["read"]`)
	}
	return nil
}

type hiveChange struct {
	Name      patch[string]   `json:"name,omitzero"`
	Scopes    patch[[]string] `json:"scopes,omitzero"`
	ExpiresAt patch[*string]  `json:"expires_at,omitzero" doc:"An RFC 3339 time, or null for none."`
	Metadata  json.RawMessage `json:"metadata,omitempty"`
}

func (r *hiveChange) parse() (*client.KeyChange, error) {
	expiry, err := parseTime("expires_at", r.ExpiresAt.value)
	c := &client.KeyChange{Scopes: r.Scopes.value, Metadata: r.Metadata, ExpiresAt: expiry}
	if r.ExpiresAt.given && expiry == nil {
		c.Clear = []string{"expiresAt"}
	}
	if r.Scopes.given {
		err = cmp.Or(checkHiveScopes(c.Scopes), err)
	}
	if r.Name.given {
		c.Name, err = &r.Name.value, cmp.Or(checkName(r.Name.value), err)
	}
	return c, err
}

type hiveKey struct {
	Key        string          `json:"key,omitempty" doc:"The secret. Only the answer to a creation has it."`
	ID         string          `json:"id"`
	Name       *string         `json:"name"`
	KeyPrefix  string          `json:"key_prefix"`
	Scopes     []string        `json:"scopes"`
	ExpiresAt  *client.Time    `json:"expires_at" nullable:"true"`
	Metadata   json.RawMessage `json:"metadata"`
	CreatedAt  client.Time     `json:"created_at"`
	LastUsedAt *client.Time    `json:"last_used_at" nullable:"true"`
}

func hiveKeyOf(k *core.TenantKey) hiveKey {
	return hiveKey{
		Key: k.Secret, ID: k.ID, Name: k.Name, KeyPrefix: k.Prefix, Scopes: k.Scopes,
		ExpiresAt: k.ExpiresAt, Metadata: k.Metadata, CreatedAt: k.CreatedAt, LastUsedAt: k.LastUsedAt,
	}
}

type hiveError struct {
	Detail string `json:"detail"`
}

// hiveErrorOf keeps to the words that hive's clients match on.
func hiveErrorOf(p *web.Problem, cause error) hiveError {
	switch fault, _ := errors.AsType[*fsm.Fault](cause); {
	case p.Status == http.StatusUnauthorized:
		p.Detail = "Authentication required (JWT or API key)"
	case fault == core.ErrNotAdmin:
		p.Detail = "Admin or owner access required to create API keys"
	case fault == core.ErrNoOrganization:
		p.Status = http.StatusBadRequest
	case fault != nil && fault.Code == fsm.FaultUnknownScopes:
		p.Status, p.Detail = http.StatusBadRequest, "Invalid scopes: "+strings.Join(fault.Names, ", ")
	case strings.HasPrefix(p.Detail, "expiresAt: ") && !strings.Contains(p.Detail, "no such field"):
		p.Detail = "expires_at" + strings.TrimPrefix(p.Detail, "expiresAt") // the core names fields as /v1 does
	}
	return hiveError{p.Detail}
}
