package session

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keytoll/keytoll/api/internal/core"
)

// maxName is how many bytes of a display name are kept.
const maxName = 256

// ClaimNames says where a token keeps each fact. An empty name is the usual
// one. A name with dots that is not a claim itself is a path into nested claims.
type ClaimNames struct {
	Subject, Name, Organization, Role string
	// Anonymous may be NAME=VALUE, for a claim that has that value only for an anonymous user.
	Anonymous string
	// Tiers, once it is set, holds a token without that claim to the default tier.
	Tiers string
	// Audience stands in for aud in a token that has none. It has no default.
	Audience string
}

func (n ClaimNames) withDefaults() ClaimNames {
	n.Subject, n.Name, n.Organization = cmp.Or(n.Subject, "sub"), cmp.Or(n.Name, "name"), cmp.Or(n.Organization, "org_id")
	n.Role, n.Anonymous, n.Tiers = cmp.Or(n.Role, "role"), cmp.Or(n.Anonymous, "is_anonymous"), cmp.Or(n.Tiers, "tiers")
	return n
}

func (c *Config) user(claims jwt.MapClaims) (u *core.User, err error) {
	n := c.Claims.withDefaults()
	u = new(core.User)
	if u.ID, err = parseID(claim(claims, n.Subject), n.Subject); err != nil {
		return nil, err
	}
	if u.ID == "" {
		return nil, fmt.Errorf("it has no %s claim", n.Subject)
	}
	u.Organization, err = organizationClaim(claim(claims, n.Organization), n.Organization)
	if errors.Is(err, errSeveralOrganizations) || errors.Is(err, errUnclearOrganization) {
		u.OrganizationErr = err
	} else if err != nil {
		return nil, err
	}
	if u.Tiers, err = listClaim(claims, n.Tiers); err != nil {
		return nil, err
	}
	u.DefaultTierOnly = u.Tiers == nil && c.Claims.Tiers != ""
	// A role is never split, or "billing admin" would be an admin.
	if slices.ContainsFunc(c.adminRoles(), func(role string) bool { return has(claim(claims, n.Role), role) }) {
		u.Role = core.RoleAdmin
	}
	name, _ := claim(claims, n.Name).(string)
	u.Name = strings.ToValidUTF8(name[:min(len(name), maxName)], "")
	u.Anonymous = isAnonymous(claims, n.Anonymous)
	return u, nil
}

// notSignedIn has Clerk's states of a session, but for active. A pending user has yet to do something
// that the application requires, such as choosing an organization or setting up a second factor.
var notSignedIn = []string{"pending", "abandoned", "ended", "expired", "removed", "replaced", "revoked"}

// isSignedIn heeds only those words, since another provider may mean something else by sts.
func isSignedIn(claims jwt.MapClaims) bool {
	return !slices.ContainsFunc(notSignedIn, func(state string) bool { return has(claims["sts"], state) })
}

func isAnonymous(claims jwt.MapClaims, setting string) bool {
	if value := claim(claims, setting); value != nil {
		// Only a plain no counts, so that an odd spelling of yes gives no rights.
		return value != false && value != "false"
	}
	name, mark, hasMark := strings.Cut(setting, "=")
	return hasMark && has(claim(claims, name), mark)
}

// items reads a claim that may be a list, or a single value in place of one.
func items(value any) []any {
	if list, isList := value.([]any); isList || value == nil || value == "" {
		return list
	}
	return []any{value}
}

// has reports whether a claim is, or lists, a value that is written as text.
func has(value any, text string) bool {
	return slices.ContainsFunc(items(value), func(item any) bool {
		switch item.(type) {
		case string, json.Number, bool:
			return fmt.Sprint(item) == text
		}
		return false
	})
}

// claim returns nil for one that is absent or null.
func claim(claims map[string]any, name string) any {
	if value, found := claims[name]; found {
		return value
	}
	for i := range len(name) {
		if name[i] != '.' {
			continue
		}
		if inner, found := claims[name[:i]].(map[string]any); found {
			return claim(inner, name[i+1:])
		}
	}
	return nil
}

// parseID refuses what it cannot keep whole, since a shortened or mended id
// could be someone else's.
func parseID(value any, name string) (id string, err error) {
	switch value := value.(type) {
	case nil:
	case string:
		id = value
	case json.Number:
		id = value.String()
	default:
		return "", fmt.Errorf("its %s claim is neither a string nor a number", name)
	}
	switch {
	case len(id) > core.MaxOwner:
		return "", fmt.Errorf("its %s claim is over %d bytes", name, core.MaxOwner)
	case strings.ContainsRune(id, utf8.RuneError): // package json's stand-in for any bad byte
		return "", fmt.Errorf("its %s claim is not valid UTF-8", name)
	}
	return id, nil
}

// listClaim reads an array, or one string with spaces or commas. It returns nil
// only if the claim is absent.
func listClaim(claims jwt.MapClaims, name string) ([]string, error) {
	list := []string{}
	switch value := claim(claims, name).(type) {
	case nil:
		return nil, nil
	case string:
		return append(list, strings.Fields(strings.ReplaceAll(value, ",", " "))...), nil
	case []any:
		for _, item := range value {
			if text, _ := item.(string); text != "" {
				list = append(list, text)
			}
		}
		return list, nil
	}
	return nil, fmt.Errorf("its %s claim is not a list of names", name)
}
