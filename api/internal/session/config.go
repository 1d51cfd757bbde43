// Package session verifies the JWTs that end users sign in with, and signs
// them for trying the self-service APIs out.
package session

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// minSecret is the size of HS256's hash, which RFC 7518 sets as the least for its key.
const minSecret = 32

// Config says which tokens to believe. With both a secret and a JWKS URL, each
// verifies only its own algorithms.
type Config struct {
	Secret  string
	JWKSURL string
	// Issuer and Audience are checked if they are set.
	Issuer, Audience string
	// AllowNoAudience accepts a token that names no audience. One that names any must still name Audience.
	AllowNoAudience bool
	// AdminRoles lists the roles of an organization's admins, with commas. Empty is "owner,admin".
	AdminRoles string
	Claims     ClaimNames
}

func (c *Config) adminRoles() []string {
	roles := strings.Split(cmp.Or(c.AdminRoles, "owner,admin"), ",")
	for i := range roles {
		roles[i] = strings.TrimSpace(roles[i])
	}
	return roles
}

// Enabled reports whether any token can be verified.
func (c *Config) Enabled() bool { return c.Secret != "" || c.JWKSURL != "" }

// Check refuses settings that are unusable or unsafe.
func (c *Config) Check() error {
	if c.Secret != "" && len(c.Secret) < minSecret {
		return fmt.Errorf("KEYTOLL_SESSION_SECRET is too short: use %d characters or more, such as `openssl rand -hex 32` makes", minSecret)
	}
	switch name, mark, hasMark := strings.Cut(c.Claims.Anonymous, "="); {
	case hasMark && (name == "" || mark == ""):
		return errors.New("--session-claim-anonymous: give a claim's name, or a name and a value such as firebase.sign_in_provider=anonymous")
	case slices.Contains(c.adminRoles(), ""):
		return errors.New("--session-admin-roles: a role is empty; give names with commas between them, such as owner,org:admin")
	case c.Claims.Audience != "" && c.Audience == "":
		return errors.New("--session-claim-aud needs --session-audience, the value that the claim must have")
	case c.JWKSURL == "":
		return nil
	}
	if u, err := url.Parse(c.JWKSURL); err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" {
		return errors.New("--session-jwks-url: give a whole URL, such as https://id.example.com/.well-known/jwks.json")
	}
	if c.Issuer == "" || c.Audience == "" && !c.AllowNoAudience {
		return errors.New("--session-jwks-url needs --session-issuer and --session-audience, since a provider signs other applications' tokens with the same keys; " +
			"if its tokens have no aud, add --session-claim-aud, or give --session-allow-no-audience in place of the audience")
	}
	return nil
}
