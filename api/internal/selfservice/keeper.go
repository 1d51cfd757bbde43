package selfservice

import (
	"cmp"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/web"
)

var (
	keeperRealm = &core.Realm{
		Keyspaces: []string{"keeper"}, ByOrganization: true,
		KeysMay: map[core.Action]string{core.List: "", core.Revoke: ""}, OnlyItself: true,
	}
	keeperWebhookRealm = &core.Realm{Keyspaces: []string{"keeper-webhook"}}
)

func mountKeeper(s *Service) {
	keys := s.add(collection{
		api: "keeper", name: "KeeperKeys", path: "/api/keys", idParam: "keyId",
		realm: keeperRealm, errors: keeperErrors, revokedIsGone: true,
	})
	create(keys, (*keeperRequest).parse, keeperIssuedOf)
	list(keys, maxListed, func(keys []core.TenantKey) []keeperKey { return each(keys, keeperKeyOf) })
	revoke(keys, keeperDone{Success: true})

	webhooks := s.add(collection{
		api: "keeper", name: "KeeperWebhookKeys", path: "/api/api-keys", idParam: "keyId",
		realm: keeperWebhookRealm, errors: keeperErrors, revokedIsGone: true,
	})
	create(webhooks, (*named).parse, keeperIssuedOf)
	list(webhooks, maxListed, func(keys []core.TenantKey) []keeperWebhookKey { return each(keys, keeperWebhookKeyOf) })
	revoke(webhooks, keeperDone{Success: true})
}

type keeperRequest struct {
	Name      string  `json:"name" minLength:"1"`
	ExpiresAt *string `json:"expiresAt,omitempty" nullable:"true" doc:"An RFC 3339 time."`
}

func (r *keeperRequest) parse() (*core.TenantRequest, error) {
	expiry, err := parseTime("expiresAt", r.ExpiresAt)
	return &core.TenantRequest{Name: r.Name, ExpiresAt: expiry}, cmp.Or(checkName(r.Name), err)
}

type keeperIssued struct {
	ID        string       `json:"id"`
	Name      *string      `json:"name"`
	Key       string       `json:"key"`
	KeyPrefix string       `json:"keyPrefix"`
	CreatedAt client.Time  `json:"createdAt"`
	ExpiresAt *client.Time `json:"expiresAt" nullable:"true"`
}

func keeperIssuedOf(k *core.TenantKey) keeperIssued {
	return keeperIssued{ID: k.ID, Name: k.Name, Key: k.Secret, KeyPrefix: k.Prefix, CreatedAt: k.CreatedAt, ExpiresAt: k.ExpiresAt}
}

type keeperKey struct {
	ID            string       `json:"id"`
	Name          *string      `json:"name"`
	KeyPrefix     string       `json:"keyPrefix"`
	CreatedAt     client.Time  `json:"createdAt"`
	LastUsedAt    *client.Time `json:"lastUsedAt" nullable:"true"`
	CreatedByName *string      `json:"createdByName"`
	ExpiresAt     *client.Time `json:"expiresAt" nullable:"true"`
}

func keeperKeyOf(k *core.TenantKey) keeperKey {
	return keeperKey{
		ID: k.ID, Name: k.Name, KeyPrefix: k.Prefix, CreatedAt: k.CreatedAt, LastUsedAt: k.LastUsedAt,
		CreatedByName: k.CreatedByName, ExpiresAt: k.ExpiresAt,
	}
}

type keeperWebhookKey struct {
	ID         string       `json:"id"`
	Name       *string      `json:"name"`
	KeyPrefix  string       `json:"keyPrefix"`
	CreatedAt  client.Time  `json:"createdAt"`
	LastUsedAt *client.Time `json:"lastUsedAt" nullable:"true"`
	ExpiresAt  *client.Time `json:"expiresAt" nullable:"true"`
}

func keeperWebhookKeyOf(k *core.TenantKey) keeperWebhookKey {
	return keeperWebhookKey{ID: k.ID, Name: k.Name, KeyPrefix: k.Prefix, CreatedAt: k.CreatedAt, LastUsedAt: k.LastUsedAt, ExpiresAt: k.ExpiresAt}
}

type keeperDone struct {
	Success bool `json:"success"`
}

type keeperError struct {
	Error string `json:"error"`
}

var keeperErrors = errorBody[keeperError](func(p *web.Problem, _ error) keeperError { return keeperError{p.Detail} })
