package remote

import (
	"context"
	"slices"

	"github.com/keytoll/keytoll/api/client"
)

// foldFlag is the flag of a list that has built-in records.
type foldFlag struct {
	All bool `env:"ALL" help:"Also show the built-in ones that are unused, as --json always does."`
}

// showFolded is showList, but its table leaves out what concerns only unused keyspaces.
func showFolded[T any](ctx context.Context, api *client.Client, out *output, f foldFlag, list foldedList[T]) error {
	items, err := list.read(ctx)
	if err != nil {
		return err
	}
	all := len(items)
	if !f.All && !out.json {
		unused := unusedKeyspaces(ctx, api)
		items = slices.DeleteFunc(items, func(item T) bool {
			return !slices.ContainsFunc(list.keyspacesOf(item), func(name string) bool { return !unused[name] })
		})
	}
	if err := showList(out, each(items, nil), list.header, list.cells); err != nil {
		return err
	}
	if len(items) < all {
		out.note("Not shown: %s. Add --all to see every %s.", count(all-len(items), "unused built-in "+list.noun), list.noun)
	}
	return nil
}

// foldedList is the list of keyspaces, or that of gates.
type foldedList[T any] struct {
	noun        string
	read        func(context.Context) ([]T, error)
	keyspacesOf func(T) []string
	header      []string
	cells       func(T) []string
}

// unusedKeyspaces finds those that the console folds away too: built in and never changed, with no key and no gate
// of the user's. One that the operator's scopes, or an earlier release, cannot tell about counts as used.
func unusedKeyspaces(ctx context.Context, api *client.Client) map[string]bool {
	written, err := api.Policy(ctx)
	if err != nil {
		return nil
	}
	all, err := api.Keyspaces(ctx)
	if err != nil {
		return nil
	}
	used := map[string]bool{defaultKeyspace: true} // where the first key goes
	for _, g := range written.Gates {
		for _, name := range g.Keyspaces {
			used[name] = true
		}
	}
	unused := map[string]bool{}
	for _, ks := range all {
		if _, changed := written.Keyspaces[ks.Name]; ks.BuiltIn && !changed && !used[ks.Name] {
			keys, err := api.Keys(ctx, client.KeyFilter{Keyspace: ks.Name, Limit: 1})
			unused[ks.Name] = err == nil && len(keys.Data) == 0
		}
	}
	return unused
}
