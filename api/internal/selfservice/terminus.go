package selfservice

import (
	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
)

var terminusRealm = &core.Realm{
	Keyspaces: []string{"terminus"}, ByOrganization: true,
	AdminsOnly: []core.Action{core.List, core.Create, core.Revoke},
}

func mountTerminus(s *Service) {
	c := s.add(collection{
		api: "terminus", name: "TerminusKeys", path: "/api/v1/account/api-keys", idParam: "id",
		realm: terminusRealm, errors: codedErrors, revokedIsGone: true,
	})
	create(c, (*named).parse, func(k *core.TenantKey) data[terminusIssued] {
		return data[terminusIssued]{terminusIssued{ID: k.ID, Name: k.Name, Key: k.Secret, CreatedAt: k.CreatedAt}}
	})
	list(c, maxListed, func(keys []core.TenantKey) data[[]terminusKey] { return data[[]terminusKey]{each(keys, terminusKeyOf)} })
	revoke(c, none{})
}

type terminusIssued struct {
	ID        string      `json:"id"`
	Name      *string     `json:"name"`
	Key       string      `json:"key"`
	CreatedAt client.Time `json:"createdAt"`
}

type terminusKey struct {
	ID         string       `json:"id"`
	Name       *string      `json:"name"`
	CreatedAt  client.Time  `json:"createdAt"`
	LastUsedAt *client.Time `json:"lastUsedAt" nullable:"true"`
}

func terminusKeyOf(k *core.TenantKey) terminusKey {
	return terminusKey{ID: k.ID, Name: k.Name, CreatedAt: k.CreatedAt, LastUsedAt: k.LastUsedAt}
}
