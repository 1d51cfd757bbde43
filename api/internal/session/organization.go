package session

import (
	"errors"
	"maps"
	"slices"
)

// These refuse only the routes that need an organization.
var (
	errSeveralOrganizations = errors.New("the session token names several organizations; sign in to one of them")
	errUnclearOrganization  = errors.New("the session token's organization has no id that this server can read")
)

// organizationClaim returns the one organization that a claim names, or "" for
// none. It never picks from several, since their order means nothing.
func organizationClaim(value any, name string) (string, error) {
	var only string
	for _, item := range items(value) {
		ids, err := organizationIDs(item)
		if err != nil {
			return "", err
		}
		for _, raw := range ids {
			switch id, err := parseID(raw, name); {
			case err != nil:
				return "", err
			case id == "":
			case only != "" && id != only:
				return "", errSeveralOrganizations
			default:
				only = id
			}
		}
	}
	return only, nil
}

// organizationIDs tells {"acme": {…}} from {"id": "acme"}. To take the second
// kind's field names for organizations would give all customers the same one.
func organizationIDs(item any) (ids []any, _ error) {
	fields, isObject := item.(map[string]any)
	if !isObject {
		return []any{item}, nil
	}
	for _, alias := range slices.Sorted(maps.Keys(fields)) {
		if _, isRecord := fields[alias].(map[string]any); isRecord {
			ids = append(ids, alias)
		}
	}
	switch {
	case len(ids) == len(fields):
		return ids, nil
	case fields["id"] != nil:
		return []any{fields["id"]}, nil
	}
	return nil, errUnclearOrganization
}
