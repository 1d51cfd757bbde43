package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/remote"
)

type sessionFlags struct {
	SelfService []string   `env:"KEYTOLL_SELF_SERVICE" placeholder:"API" help:"Which of hub, hive, terminus and keeper to mount. Default: all, once session tokens are configured."`
	IPLimit     int64      `env:"KEYTOLL_IP_LIMIT" name:"ip-limit" default:"60" help:"Self-service calls per client address per minute, cluster-wide. 0 is off."`
	JWKSURL     string     `env:"KEYTOLL_SESSION_JWKS_URL" name:"session-jwks-url" placeholder:"URL" help:"Where the identity provider publishes its keys. Needs the issuer, and the audience unless tokens have none."`
	Cookie      string     `env:"KEYTOLL_SESSION_COOKIE" name:"session-cookie" default:"session" help:"The cookie that may carry a session token."`
	NoAudience  bool       `env:"KEYTOLL_SESSION_ALLOW_NO_AUDIENCE" name:"session-allow-no-audience" help:"Accept session tokens that name no audience. One that names any must still name --session-audience."`
	AdminRoles  []string   `env:"KEYTOLL_SESSION_ADMIN_ROLES" name:"session-admin-roles" placeholder:"ROLE" help:"The roles of an organization's admins. Default: owner,admin."`
	Claims      claimFlags `embed:""`
}

// claimFlags are shared with `keytoll token`, so that it signs what a node
// with the same environment expects.
type claimFlags struct {
	Issuer    string `env:"KEYTOLL_SESSION_ISSUER" name:"session-issuer" placeholder:"ISS" help:"The iss of a session token."`
	Audience  string `env:"KEYTOLL_SESSION_AUDIENCE" name:"session-audience" placeholder:"AUD" help:"The aud of a session token."`
	AudClaim  string `env:"KEYTOLL_SESSION_CLAIM_AUD" name:"session-claim-aud" placeholder:"CLAIM" help:"The claim that stands in for aud in a token that has none, such as azp or client_id."`
	Subject   string `env:"KEYTOLL_SESSION_CLAIM_SUB" name:"session-claim-sub" default:"sub" help:"The claim with the user's id."`
	Name      string `env:"KEYTOLL_SESSION_CLAIM_NAME" name:"session-claim-name" default:"name" help:"The claim with the user's name."`
	Org       string `env:"KEYTOLL_SESSION_CLAIM_ORG" name:"session-claim-org" default:"org_id" help:"The claim with the organization's id."`
	Role      string `env:"KEYTOLL_SESSION_CLAIM_ROLE" name:"session-claim-role" default:"role" help:"The claim with the user's role, or a list of roles."`
	Anonymous string `env:"KEYTOLL_SESSION_CLAIM_ANONYMOUS" name:"session-claim-anonymous" default:"is_anonymous" help:"The claim that marks an anonymous user, or CLAIM=VALUE if one value of it does."`
	Tiers     string `env:"KEYTOLL_SESSION_CLAIM_TIERS" name:"session-claim-tiers" placeholder:"CLAIM" help:"The claim with the tiers that the user may pick. A token without it gets the default tier only. If this is not given, the claim is tiers, and a token without it may pick any."`
}

func (f *claimFlags) tokens() (api.SessionTokens, error) {
	secret, err := remote.Secret("KEYTOLL_SESSION_SECRET")
	t := api.SessionTokens{Secret: secret, Issuer: f.Issuer, Audience: f.Audience}
	t.Claims.Subject, t.Claims.Name, t.Claims.Organization = f.Subject, f.Name, f.Org
	t.Claims.Role, t.Claims.Anonymous, t.Claims.Tiers, t.Claims.Audience = f.Role, f.Anonymous, f.Tiers, f.AudClaim
	return t, err
}

func (f *sessionFlags) config() (api.SelfService, error) {
	tokens, err := f.Claims.tokens()
	tokens.JWKSURL, tokens.AllowNoAudience, tokens.AdminRoles = f.JWKSURL, f.NoAudience, strings.Join(f.AdminRoles, ",")
	return api.SelfService{Tokens: tokens, APIs: trimmed(f.SelfService), Cookie: f.Cookie, IPLimit: f.IPLimit}, err
}

type sessionCommands struct {
	Token tokenCmd `cmd:"" help:"Sign a session token, for trying the self-service APIs."`
}

func devSelfService(secret string) api.SelfService {
	return api.SelfService{Tokens: api.SessionTokens{Secret: secret}, IPLimit: 60}
}

func printSessionExample(out io.Writer, secret, url string) error {
	tokens := devSelfService(secret).Tokens
	token, err := tokens.Sign(&api.SessionUser{ID: "demo", Organization: "acme", Role: "admin"}, 24*time.Hour)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, `
# Create a key as an end user would, with a session token that lasts a day:
export SESSION=%s
curl -X POST %s/api/v1/hub/api-keys -H "Authorization: Bearer $SESSION"
`, token, url)
	return err
}
