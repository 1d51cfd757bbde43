package session

import (
	"errors"
	"slices"

	"github.com/golang-jwt/jwt/v5"
)

var (
	errNoAudience    = errors.New("it names no audience, and this server requires one")
	errOtherAudience = errors.New("it is for another audience")
)

// checkAudience always believes aud where there is one, whatever else is set:
// a provider that leaves it out of sessions still puts it in the tokens that
// it signs for other services.
func (c *Config) checkAudience(claims jwt.MapClaims) error {
	if c.Audience == "" && !c.AllowNoAudience {
		return nil
	}
	named := items(claims["aud"])
	if len(named) == 0 && c.Claims.Audience != "" {
		named = items(claim(claims, c.Claims.Audience))
	}
	switch {
	case len(named) == 0 && c.AllowNoAudience:
		return nil
	case len(named) == 0:
		return errNoAudience
	case c.Audience == "" || !slices.Contains(named, any(c.Audience)):
		return errOtherAudience
	}
	return nil
}
