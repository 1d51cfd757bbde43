package console

import (
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
)

const (
	mostCandidates = 10
	// maxSearch is the longest name or owner.
	maxSearch = 512
)

// sought is what some text turned out to be. Without an id, it names no one key.
type sought struct {
	id       string
	isSecret bool

	Keys   []client.Key
	More   bool
	Owners []core.Customer
}

// seek takes a secret, an id, a prefix, or part of a key's or an owner's name or metadata.
func (v *visit) seek(text string) (*sought, error) {
	if k, err := v.keyWithSecret(text); err != nil || k != nil {
		return &sought{id: value(k).ID, isSecret: true}, err
	}
	text = strings.TrimSuffix(strings.TrimSuffix(text, "…"), "...") // as a prefix is shown
	if k, err := v.core.Key(v.ctx, text); err == nil || !isNotFound(err) {
		return &sought{id: value(k).ID}, err
	}
	all, err := keyspaces.all(v)
	if err != nil {
		return nil, err
	}
	short := shortOfSecret(text, all)
	if short == "" || len(short) > maxSearch {
		return new(sought), nil
	}
	keys, err := v.core.SearchKeys(v.ctx, core.KeyFilter{Text: short}, core.LastUsedFirst, core.Paging{Limit: mostCandidates})
	if err != nil {
		return nil, err
	}
	// A secret that is wrong must not pass for the key that starts like it.
	if len(keys.Data) == 1 && strings.HasPrefix(keys.Data[0].Prefix, text) {
		return &sought{id: keys.Data[0].ID}, nil
	}
	found := &sought{Keys: keys.Data, More: keys.NextCursor != nil}
	if short == text && !slices.ContainsFunc(keys.Data, func(k client.Key) bool { return strings.HasPrefix(k.Prefix, text) }) {
		owners, err := v.core.SearchOwners(v.ctx, &v.operator, "", core.OwnerFilter{Text: text}, core.LastUsedFirst, core.Paging{Limit: mostCandidates})
		found.Owners = value(owners).Data
		return found, err
	}
	return found, nil
}
