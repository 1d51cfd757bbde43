package core

import (
	"context"
	"iter"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// Order is how a search sorts what it finds.
type Order bool

// The orders. Among those that were never used, the newest come first.
const (
	NewestFirst   Order = false
	LastUsedFirst Order = true
)

// reads is the usage that is worth fetching ahead. A text leaves too few for that.
func (o Order) reads(text string, usage fsm.Reads) fsm.Reads {
	if o == NewestFirst || text != "" {
		return 0
	}
	return usage
}

// SearchKeys is Keys for a person: the text also matches part of the owner's name, or of a value in the
// key's or the owner's metadata, and the order is theirs to choose.
func (c *Core) SearchKeys(ctx context.Context, f KeyFilter, order Order, p Paging) (*client.Page[client.Key], error) {
	if err := f.check(); err != nil {
		return nil, err
	}
	view, err := c.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	scans, inOrder := view.State.ScanParts(parts(), order.reads(f.Text, fsm.ReadsKeyUsage)), order == NewestFirst
	if f.Owner != "" {
		scans, inOrder = []iter.Seq[*fsm.Key]{view.State.ScanOwner(f.Owner, 0)}, false
	}
	lower := strings.ToLower(f.Text)
	owners := ownersByMetadata(view.State, lower)
	matches := f.matcher(ctx, view.Now.UnixMs, func(k *fsm.Key) bool {
		return containsLower(k.Owner, lower) || owners.hasOwnerOf(k) || findInMetadata(k.Metadata, lower) != ""
	})
	entries, next, err := rankedPage(p, scans, inOrder, func(k *fsm.Key) (entry, bool) {
		if !matches(k) {
			return entry{}, false
		}
		e := entry{tieBreak: int64(k.Serial()), subject: k.Subject()}
		if order == LastUsedFirst {
			e.score = k.Usage().LastUsedMs
		}
		return e, true
	})
	if err != nil {
		return nil, err
	}
	return &client.Page[client.Key]{Data: records(ctx, &view, keysOf(view.State, entries)...), NextCursor: next}, nil
}

// keysOf leaves out those that have been purged since they were ranked.
func keysOf(state *fsm.State, entries []entry) []*fsm.Key {
	keys := convertAll(entries, func(e entry) *fsm.Key { return state.KeyOf(e.subject) })
	return slices.DeleteFunc(keys, func(k *fsm.Key) bool { return k == nil })
}

// Customer is an owner with the plan that holds for it, and its latest requests.
type Customer struct {
	client.Owner
	// Plan is its own tier, or else its keyspace's default for owners.
	Plan        string
	ActiveKeys  int
	LastUsedAt  *client.Time
	LastRefusal *client.Refusal

	Children int // the owners directly below it
	// DisabledAbove and QuotasAbove are about the owners above it. Rate limits are left out, since each takes a call to another node.
	DisabledAbove bool
	QuotasAbove   []client.Usage

	FoundBy string // the value in its own or a key's metadata that a search matched, if its name did not
}

// Name is the owner's, with its keyspace.
func (c *Customer) Name() fsm.OwnerName {
	return fsm.OwnerName{Keyspace: c.Keyspace, Owner: c.Owner.Owner}
}

// SearchOwners finds owners in one keyspace or, with none given, in all. One whose
// whole name is the text comes first, so that "acme" is not lost among "acme-1" to "acme-999".
// The text may also be in an owner's metadata, or in that of its keys if the operator may read them.
func (c *Core) SearchOwners(ctx context.Context, by *Operator, keyspace string, f OwnerFilter, order Order, p Paging) (*client.Page[Customer], error) {
	const wholeName = 1 << 62
	if err := checkText("q", f.Text, 0, maxText); err != nil {
		return nil, err
	}
	view, err := c.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	lower, reach := strings.ToLower(f.Text), reachOf(ctx)
	byKeys := ownersByKeyMetadata(view.State, lower, by.rights.With(ReadKeys.anyOf...))
	matches := f.matcher(func(o *fsm.OwnerRecord) bool {
		return byKeys.has(o.Serial()) || findInMetadata(ownerMetadata(o), lower) != ""
	})
	entries, next, err := rankedPage(p, view.State.ScanOwnerParts(parts(), order.reads(f.Text, fsm.ReadsOwnerUsage)), order == NewestFirst && f.Text == "", func(o *fsm.OwnerRecord) (entry, bool) {
		if keyspace != "" && o.Keyspace != keyspace || !matches(o) || !reach.Reach(o.Keyspace) {
			return entry{}, false
		}
		e := entry{tieBreak: int64(o.Serial()), subject: limiter.OwnerSubject(o.Serial())}
		if order == LastUsedFirst {
			e.score = o.Usage().LastUsedMs
		}
		if strings.EqualFold(o.Owner, f.Text) {
			e.score += wholeName
		}
		return e, true
	})
	if err != nil {
		return nil, err
	}
	owners := convertAll(entries, func(e entry) *fsm.OwnerRecord { return ownerAt(view.State, e.subject) })
	found := customers(ctx, &view, owners...)
	for i, o := range owners {
		if containsLower(o.Owner, lower) {
			continue
		}
		if found[i].FoundBy = findInMetadata(ownerMetadata(o), lower); found[i].FoundBy == "" && byKeys.has(o.Serial()) {
			found[i].FoundBy = findInKeys(view.State, o.OwnerName, lower)
		}
	}
	return &client.Page[Customer]{Data: found, NextCursor: next}, nil
}

// ownerAt always finds one, since an owner keeps its serial number for good.
func ownerAt(state *fsm.State, subject limiter.Subject) (found *fsm.OwnerRecord) {
	for found = range state.ScanOwners(subject.Serial()) {
		break
	}
	return found
}

func customers(ctx context.Context, view *cluster.View, owners ...*fsm.OwnerRecord) []Customer {
	out := make([]Customer, len(owners))
	for i, record := range ownerRecords(ctx, view, owners...) {
		o := owners[i]
		u := o.Usage()
		out[i] = Customer{
			Owner: record, Plan: o.Tier(), ActiveKeys: o.ActiveKeys(view.Now.UnixMs),
			LastUsedAt: OptionalTime(u.LastUsedMs), LastRefusal: refusalOf(u.LastRefusal()),
		}
		_, out[i].Children = o.Children(0)
		for _, above := range o.Above() {
			quotas := slices.DeleteFunc(above.Rules(view.Now.UnixMs), func(r limiter.Rule) bool { return !r.Window.HasLedger() })
			out[i].QuotasAbove = append(out[i].QuotasAbove, usageOf(quotas, above.Usage())...)
			out[i].DisabledAbove = out[i].DisabledAbove || value(above.Settings).Disabled
		}
	}
	return out
}
