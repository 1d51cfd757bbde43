package session

import (
	"cmp"
	"encoding/json"
	"fmt"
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
	Subject, Name, Organization, Role, Anonymous, Tiers string
}

func (n ClaimNames) withDefaults() ClaimNames {
	return ClaimNames{
		Subject: cmp.Or(n.Subject, "sub"), Name: cmp.Or(n.Name, "name"), Organization: cmp.Or(n.Organization, "org_id"),
		Role: cmp.Or(n.Role, "role"), Anonymous: cmp.Or(n.Anonymous, "is_anonymous"), Tiers: cmp.Or(n.Tiers, "tiers"),
	}
}

func (n ClaimNames) user(claims jwt.MapClaims) (u *core.User, err error) {
	u = new(core.User)
	if u.ID, err = idClaim(claims, n.Subject); err != nil {
		return nil, err
	}
	if u.ID == "" {
		return nil, fmt.Errorf("it has no %s claim", n.Subject)
	}
	if u.Organization, err = idClaim(claims, n.Organization); err != nil {
		return nil, err
	}
	if u.Tiers, err = listClaim(claims, n.Tiers); err != nil {
		return nil, err
	}
	u.Role, _ = claim(claims, n.Role).(string)
	name, _ := claim(claims, n.Name).(string)
	u.Name = strings.ToValidUTF8(name[:min(len(name), maxName)], "")
	// Only a plain no counts, so that an odd spelling of yes gives no rights.
	anonymous := claim(claims, n.Anonymous)
	u.Anonymous = anonymous != nil && anonymous != false && anonymous != "false"
	return u, nil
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

// idClaim refuses what it cannot keep whole, since a shortened or mended id
// could be someone else's.
func idClaim(claims jwt.MapClaims, name string) (id string, err error) {
	switch value := claim(claims, name).(type) {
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
