package selfservice

import (
	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
)

const (
	hubPath      = "/api/v1/hub/api-keys"
	hubMaxListed = 100
)

var hubRealm = &core.Realm{Keyspaces: []string{"hub"}, Tiers: []string{"explorer", "builder", "partner"}}

func mountHub(s *Service) {
	current := collection{api: "hub", name: "HubKeys", path: hubPath, idParam: "id", realm: hubRealm, errors: codedErrors}
	deprecated := current
	deprecated.name, deprecated.path = "DeprecatedHubKeys", "/api/v1/hub/keys"
	deprecated.headers = map[string]string{
		"Deprecation": "true",
		"Link":        "<" + hubPath + `>; rel="successor-version"`,
		"Sunset":      "Sat, 01 Jan 2028 00:00:00 GMT",
	}
	for _, c := range []*collection{s.add(current), s.add(deprecated)} {
		create(c, (*hubRequest).parse, func(k *core.TenantKey) data[hubIssued] { return data[hubIssued]{hubIssued{k.Secret, hubMetaOf(k)}} })
		list(c, hubMaxListed, func(keys []core.TenantKey) data[[]hubMeta] { return data[[]hubMeta]{each(keys, hubMetaOf)} })
		revoke(c, none{})
	}
}

type hubRequest struct {
	Tier *string `json:"tier,omitempty" nullable:"true" doc:"explorer, builder, partner, or another that the session token names. Default: explorer."`
}

func (r *hubRequest) parse() (*core.TenantRequest, error) {
	return &core.TenantRequest{Tier: r.Tier}, nil
}

type hubIssued struct {
	Key  string  `json:"key"`
	Meta hubMeta `json:"meta"`
}

type hubMeta struct {
	ID                string       `json:"id"`
	UserID            *string      `json:"userId"`
	KeyPrefix         string       `json:"keyPrefix"`
	Tier              *string      `json:"tier"`
	DailyRequestCount int64        `json:"dailyRequestCount" doc:"Requests admitted today, UTC."`
	LastRequestAt     *client.Time `json:"lastRequestAt" nullable:"true"`
	CreatedAt         client.Time  `json:"createdAt"`
	RevokedAt         *client.Time `json:"revokedAt" nullable:"true"`
}

func hubMetaOf(k *core.TenantKey) hubMeta {
	return hubMeta{
		ID: k.ID, UserID: k.Owner, KeyPrefix: k.Prefix, Tier: k.Tier, DailyRequestCount: k.AdmittedToday,
		LastRequestAt: k.LastUsedAt, CreatedAt: k.CreatedAt, RevokedAt: k.RevokedAt,
	}
}
