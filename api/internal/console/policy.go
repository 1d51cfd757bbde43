package console

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/fsm"
)

// policy is the pages of tiers, of units, of keyspaces or of gates, which differ only in their fields.
type policy[T any] struct {
	noun string
	// effect and deleting say what follows from a change, and from a deletion. With no effect, there is nothing to edit.
	effect, deleting string

	blank T
	name  func(*T) string
	// permanent, if set, tells the ones that cannot be deleted.
	permanent func(*T) bool
	// keyspacesOf, if set, lets those be folded away whose keyspaces are all built in and unused.
	keyspacesOf func(*T) []string

	list   func(*core.Core, context.Context, core.Paging) (*client.Page[T], error)
	read   func(*core.Core, context.Context, string) (*T, error)
	put    func(*core.Core, context.Context, fsm.Actor, string, *T) (*T, error)
	remove func(*core.Core, context.Context, fsm.Actor, string) error

	fields func(*visit, *T) ([]*field, error)
	// apply copies the fields that were changed.
	apply func(*form, *T) error
}

func (p *policy[T]) plural() string { return p.noun + "s" }

func (p *policy[T]) path() string { return home + p.plural() }

func (p *policy[T]) route(s *console) {
	s.page(p.plural(), core.ReadPolicy.OfCluster(), p.showAll)
	s.form("new-"+p.noun, core.WritePolicy.OfCluster(), p.create)
	if p.effect != "" {
		s.form(p.plural()+"/{name}/edit", core.WritePolicy.OfCluster(), p.edit)
	}
	s.form(p.plural()+"/{name}/delete", core.WritePolicy.OfCluster(), p.delete)
}

// all is bounded by fsm.MaxPolicies.
func (p *policy[T]) all(v *visit) (all []T, err error) {
	for cursor := new(""); cursor != nil; {
		page, err := p.list(v.core, v.ctx, core.Paging{Limit: fsm.MaxPolicies, Cursor: *cursor})
		if err != nil {
			return nil, err
		}
		all, cursor = append(all, page.Data...), page.NextCursor
	}
	return all, nil
}

func (p *policy[T]) names(v *visit) ([]string, error) {
	all, err := p.all(v)
	return p.namesOf(all), err
}

func (p *policy[T]) namesOf(items []T) (names []string) {
	for i := range items {
		names = append(names, p.name(&items[i]))
	}
	return names
}

// folded is a list, with what only concerns unused built-in keyspaces set apart.
type folded[T any] struct{ Shown, Folded []T }

// table is one part of a list, for a template that draws both.
type table[T any] struct {
	Rows []T
	May  offers
}

// Table is for templates, which can pass only one value.
func (folded[T]) Table(rows []T, may offers) table[T] { return table[T]{rows, may} }

func (p *policy[T]) folded(v *visit) (f folded[T], err error) {
	all, err := p.all(v)
	if err != nil || p.keyspacesOf == nil {
		return folded[T]{Shown: all}, err
	}
	idle, err := v.core.IdleKeyspaces(v.ctx)
	for i := range all {
		if slices.ContainsFunc(p.keyspacesOf(&all[i]), func(name string) bool { return !slices.Contains(idle, name) }) {
			f.Shown = append(f.Shown, all[i])
		} else {
			f.Folded = append(f.Folded, all[i])
		}
	}
	return f, err
}

// keyspacesInUse are a filter's choices. The chosen one stays among them.
func (v *visit) keyspacesInUse(chosen string) ([]string, error) {
	all, err := keyspaces.folded(v)
	names := keyspaces.namesOf(all.Shown)
	if slices.Contains(keyspaces.namesOf(all.Folded), chosen) {
		names = append(names, chosen)
	}
	return names, err
}

func (p *policy[T]) showAll(v *visit) error {
	all, err := p.folded(v)
	if err != nil {
		return err
	}
	return render(v, http.StatusOK, p.plural(), strings.TrimSuffix(sentence(p.plural()), "."), all)
}

func (p *policy[T]) create(v *visit) error {
	item := p.blank
	fields, err := p.fields(v, &item)
	if err != nil {
		return err
	}
	name := &field{Name: "name", Label: "Name", Kind: kindText, Hint: "Letters, digits, dots, dashes and underscores. It cannot be changed later."}
	f := &form{Title: "New " + p.noun, Fields: append([]*field{name}, fields...), Submit: "Create " + p.noun, Back: p.path()}
	return f.serve(v, func() error {
		// Saving would replace it without a word.
		if _, err := p.read(v.core, v.ctx, name.text()); err == nil {
			return fsm.Faultf(fsm.FaultConflict, "name: there is already a %s of this name; edit that one, or choose another", p.noun)
		} else if !isNotFound(err) {
			return err
		}
		return p.save(v, f, name.text(), &item)
	})
}

func (p *policy[T]) edit(v *visit) error {
	name := v.r.PathValue("name")
	item, err := p.read(v.core, v.ctx, name)
	if err != nil {
		return err
	}
	fields, err := p.fields(v, item)
	if err != nil {
		return err
	}
	f := &form{Title: fmt.Sprintf("Edit %s %s", p.noun, name), Intro: p.effect, Fields: fields, Submit: "Save changes", Back: p.path()}
	if p.permanent == nil || !p.permanent(item) {
		f.Delete = p.path() + "/" + name + "/delete"
	}
	return f.serve(v, func() error {
		if !f.changed() {
			return v.done(f.Back, notice{Text: "Nothing was changed."})
		}
		return p.save(v, f, name, item)
	})
}

func (p *policy[T]) save(v *visit, f *form, name string, item *T) error {
	if err := p.apply(f, item); err != nil {
		return err
	}
	if _, err := p.put(v.core, v.ctx, v.actor, name, item); err != nil {
		return err
	}
	return v.done(f.Back, notice{Text: fmt.Sprintf("The %s %s is saved on every node.", p.noun, name)})
}

func (p *policy[T]) delete(v *visit) error {
	name := v.r.PathValue("name")
	if _, err := p.read(v.core, v.ctx, name); err != nil {
		return err
	}
	f := &form{Title: fmt.Sprintf("Delete %s %s?", p.noun, name), Intro: p.deleting, Submit: "Delete " + p.noun, Danger: true, Back: p.path()}
	return f.confirm(v, fmt.Sprintf("The %s %s is deleted.", p.noun, name), func() error { return p.remove(v.core, v.ctx, v.actor, name) })
}
