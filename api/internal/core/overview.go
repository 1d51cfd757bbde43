package core

import (
	"cmp"
	"context"
	"slices"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

const (
	overviewRows = 6
	// NearShare is how much of a quota is gone when it counts as nearly spent.
	NearShare = 0.8
	// idleDays keeps credits that ran out long ago from crowding the list for ever.
	idleDays = 7
)

// Overview is the whole cluster at a glance.
type Overview struct {
	NowMs    int64
	Activity []fsm.Minute

	Keys, ActiveKeys, UsedToday int

	Busiest   []BusyKey   // most requests first
	NearQuota []NearQuota // fullest first
}

// BusyKey is a key with its requests today.
type BusyKey struct {
	Key   fsm.Key
	Today fsm.DayCount
}

// NearQuota is a quota that is nearly spent. If it is an owner's, Key is one of that owner's keys.
type NearQuota struct {
	BusyKey
	Rule limiter.Rule
}

func (b BusyKey) requests() int64 { return b.Today.Admitted + b.Today.Refused }

func (n NearQuota) share() float64 {
	return float64(n.Rule.Size-n.Rule.Remaining) / float64(n.Rule.Size)
}

// Overview reads the cluster's traffic and its notable keys, from exact usage.
func (c *Core) Overview(ctx context.Context) (*Overview, error) {
	view, err := c.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	return survey(view.State, view.Now.UnixMs), nil
}

// survey visits each key once, without a lock, and allocates nothing for it.
func survey(state *fsm.State, nowMs int64) *Overview {
	o := &Overview{NowMs: nowMs, Activity: state.Activity()}
	policy, today := state.Policy(), limiter.Day.Period(nowMs)
	var rules []limiter.Rule
	for k := range state.Scan(0) {
		o.Keys++
		active := k.Status(nowMs) == fsm.Active
		if active {
			o.ActiveKeys++
		}
		usage := k.Usage()
		if usage.Latest.Day <= today-idleDays {
			continue
		}
		busy := BusyKey{Key: *k, Today: usage.Today(nowMs)}
		if busy.requests() > 0 {
			o.UsedToday++
			o.Busiest = rank(o.Busiest, busy, func(a, b BusyKey) bool { return a.requests() > b.requests() })
		}
		if active {
			rules, _ = policy.Rules(rules[:0], k, nowMs) // a tier that has just gone has no quota to show
			o.noteQuotas(busy, rules)
		}
	}
	return o
}

func (o *Overview) noteQuotas(busy BusyKey, rules []limiter.Rule) {
	for i := range rules {
		r := &rules[i]
		if !r.Window.IsQuota() || r.Size == 0 || float64(r.Size-r.Remaining) < NearShare*float64(r.Size) {
			continue
		}
		// An owner's quota comes up once for each of its keys.
		if slices.ContainsFunc(o.NearQuota, func(n NearQuota) bool { return n.Rule.Subject == r.Subject && n.Rule.Name == r.Name }) {
			continue
		}
		o.NearQuota = rank(o.NearQuota, NearQuota{busy, *r}, func(a, b NearQuota) bool {
			return cmp.Or(cmp.Compare(a.share(), b.share()), cmp.Compare(a.requests(), b.requests())) > 0
		})
	}
}

// rank puts an item in its place in a short sorted list, or leaves it out.
func rank[T any](top []T, item T, before func(a, b T) bool) []T {
	at := len(top)
	for at > 0 && before(item, top[at-1]) {
		at--
	}
	if at == overviewRows {
		return top
	}
	return slices.Insert(top[:min(len(top), overviewRows-1)], at, item)
}

// Usage is the quota as a key's record would give it.
func (n NearQuota) Usage() client.Usage {
	r := &n.Rule
	return client.Usage{
		Name: r.Name, Limit: r.Size, Used: r.Size - r.Remaining, Remaining: r.Remaining,
		ResetAt: OptionalTime(r.ResetAtMs), Window: r.WindowText(),
	}
}

// KeyLabels returns what a person would call the key with an id: its name, or else its prefix, or else the id.
func (c *Core) KeyLabels(ctx context.Context) (func(id string) string, error) {
	view, err := c.node.AwaitView(ctx)
	if err != nil {
		return nil, err
	}
	return func(id string) string {
		if k := view.State.Key(id); k != nil {
			return cmp.Or(k.Name, k.Prefix, id)
		}
		return id
	}, nil
}
