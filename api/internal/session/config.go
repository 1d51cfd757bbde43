// Package session verifies the JWTs that end users sign in with, and signs
// them for trying the self-service APIs out.
package session

import (
	"errors"
	"fmt"
	"net/url"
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
	Claims           ClaimNames
}

// Enabled reports whether any token can be verified.
func (c *Config) Enabled() bool { return c.Secret != "" || c.JWKSURL != "" }

// Check refuses settings that are unusable or unsafe.
func (c *Config) Check() error {
	if c.Secret != "" && len(c.Secret) < minSecret {
		return fmt.Errorf("KEYTOLL_SESSION_SECRET is too short: use %d characters or more, such as `openssl rand -hex 32` makes", minSecret)
	}
	if c.JWKSURL == "" {
		return nil
	}
	if u, err := url.Parse(c.JWKSURL); err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" {
		return errors.New("--session-jwks-url: give a whole URL, such as https://id.example.com/.well-known/jwks.json")
	}
	if c.Issuer == "" || c.Audience == "" {
		return errors.New("--session-jwks-url needs --session-issuer and --session-audience, since a provider signs other applications' tokens with the same keys")
	}
	return nil
}
