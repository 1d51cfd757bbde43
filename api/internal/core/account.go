package core

import (
	"cmp"
	"context"
	"slices"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/fsm"
)

// The most that an Account lists.
const (
	accountKeys       = 20
	accountHolds      = 20
	accountStatements = 26
	accountChildren   = 10
	accountEndedPacks = 10
)

// Level is an owner whose limits a request must fit, with its packs.
type Level struct {
	Customer
	TakesPacks bool // false until the cluster has the format that brings packs and parents
	AllPacks   int
	Packs      []client.Pack // the active ones, and then the newest few of the others
	// NextPacks has, by a quota's name, the pack that pays for the next request. Any other quota pays from its own amount.
	NextPacks map[string]client.Pack

	Days []client.HistoryDay // empty until the cluster's format counts by owner
}

func levelsOf(ctx context.Context, view *cluster.View, owners []*fsm.OwnerRecord) (levels []Level) {
	for i, customer := range customers(ctx, view, owners...) {
		packs := owners[i].Packs(view.Now.UnixMs)
		l := Level{Customer: customer, TakesPacks: view.State.Has(fsm.Packs), AllPacks: len(packs), NextPacks: map[string]client.Pack{}}
		if view.State.Has(fsm.Statements) {
			l.Days = historyOf(owners[i].Usage(), view.Now.UnixMs, Paging{}).Data
		}
		var ended []client.Pack
		for _, p := range slices.Backward(packs) {
			if p.Status == fsm.PackActive {
				l.Packs = append(l.Packs, packOf(p))
			} else if len(ended) < accountEndedPacks {
				ended = append(ended, packOf(p))
			}
		}
		for _, r := range owners[i].Rules(view.Now.UnixMs) {
			if at := slices.IndexFunc(packs, func(p fsm.Pack) bool { return p.Ledger == r.Packs.Next }); at >= 0 {
				l.NextPacks[r.Name] = packOf(packs[at])
			}
		}
		l.Packs = append(l.Packs, ended...)
		levels = append(levels, l)
	}
	return levels
}

// Account is all that is known of one owner, at one moment.
type Account struct {
	Level
	Above []Level    // nearest first
	Below []Customer // the oldest few of its children

	// Turns is its top owner's cycle, or else its keyspace's.
	Turns *client.Cycle

	AllKeys    int
	RecentKeys []client.Key // those that last made a request, admitted or not

	// Counted is false until the cluster's format counts by owner. The rest is empty until then.
	Counted    bool
	Statements []client.Statement // newest first
	OpenHolds  int64
	Holds      []OpenHold // the soonest to expire first
}

// OpenHold is an estimate that is still set aside.
type OpenHold struct {
	ID                 string
	Key                *fsm.Key // nil once it is purged
	TakenAt, ExpiresAt client.Time
	Amounts            map[string]int64
	CancelOnExpiry     bool
}

// Account reads an owner that has, or once had, keys or settings.
func (c *Core) Account(ctx context.Context, name fsm.OwnerName) (*Account, error) {
	view, err := c.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	state := view.State
	o, found := state.FindOwner(name)
	if !found || name.Owner == "" {
		return nil, fsm.NoOwner(name)
	}
	levels := levelsOf(ctx, &view, append([]*fsm.OwnerRecord{&o}, o.Above()...))
	children, _ := o.Children(accountChildren)
	a := &Account{Level: levels[0], Above: levels[1:], Below: customers(ctx, &view, children...), Turns: cycleOf(o.Cycle()), Counted: state.Has(fsm.Statements)}

	recent := ranking{most: accountKeys}
	for k := range state.ScanOwner(name.Owner, 0) {
		if k.Keyspace == name.Keyspace {
			u := k.Usage()
			a.AllKeys++
			recent.add(entry{max(u.LastUsedMs, value(u.LastRefusal()).AtMs), int64(k.Serial()), k.Subject()})
		}
	}
	if a.RecentKeys = records(ctx, &view, keysOf(state, recent.entries)...); !a.Counted {
		return a, nil
	}

	a.OpenHolds = o.Usage().OpenHolds()
	for st, final := range o.Statements(state.LatestMs(), func(int64, int32) bool { return true }) {
		if a.Statements = append(a.Statements, statementOf(&o, &st, final)); len(a.Statements) == accountStatements {
			break
		}
	}
	holds := o.Holds(accountHolds)
	slices.SortFunc(holds, func(a, b fsm.OpenHold) int { return cmp.Compare(a.ExpiresAtMs, b.ExpiresAtMs) })
	a.Holds = convertAll(holds, func(h fsm.OpenHold) OpenHold {
		return OpenHold{
			ID: holdText(h.ID), Key: state.KeyOf(h.Key), TakenAt: Time(h.TakenMs), ExpiresAt: Time(h.ExpiresAtMs),
			Amounts: usedOf(h.Cost, h.Units), CancelOnExpiry: h.CancelOnExpiry,
		}
	})
	return a, nil
}
