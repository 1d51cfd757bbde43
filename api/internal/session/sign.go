package session

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keytoll/keytoll/api/internal/core"
)

// Sign makes an HS256 token that a node with the same Config accepts.
func (c *Config) Sign(u *core.User, lifetime time.Duration) (string, error) {
	if c.Secret == "" {
		return "", errors.New("set KEYTOLL_SESSION_SECRET to the nodes' own; `keytoll dev` keeps it in secrets.json, in its data folder")
	}
	if err := c.Check(); err != nil {
		return "", err
	}
	now, names := time.Now(), c.Claims.withDefaults()
	claims := jwt.MapClaims{"iat": now.Unix(), "exp": now.Add(lifetime).Unix()}
	for name, text := range map[string]string{
		"iss": c.Issuer, "aud": c.Audience,
		names.Subject: u.ID, names.Name: u.Name, names.Organization: u.Organization, names.Role: u.Role,
	} {
		if text != "" {
			claims[name] = text
		}
	}
	if name, mark, hasMark := strings.Cut(names.Anonymous, "="); u.Anonymous && hasMark {
		claims[name] = mark
	} else if u.Anonymous {
		claims[name] = true
	}
	if _, err := c.user(claims); err != nil {
		return "", fmt.Errorf("a node would refuse this token: %w", err)
	}
	if u.Tiers != nil {
		claims[names.Tiers] = u.Tiers
	}
	return jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString([]byte(c.Secret))
}
