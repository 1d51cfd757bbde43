package core

import (
	"cmp"
	"context"
	"iter"
	"sync/atomic"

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
	// whole is all of a quota, as a score.
	whole = 1e9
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
	Key   client.Key
	Today fsm.DayCount
}

// NearQuota is the fullest quota of a key or, if Key is nil, of an owner.
type NearQuota struct {
	Key   *fsm.Key
	Owner fsm.OwnerName
	Usage client.Usage
	// Children counts the owners directly below, if the quota is an owner's.
	Children int
}

// Overview reads the cluster's traffic and its notable keys, from exact usage.
func (c *Core) Overview(ctx context.Context) (*Overview, error) {
	view, err := c.node.Sync(ctx)
	if err != nil {
		return nil, err
	}
	state, nowMs := view.State, view.Now.UnixMs
	found := survey(state, nowMs)
	o := &Overview{NowMs: nowMs, Activity: state.Activity(), Keys: found.keys, ActiveKeys: found.active, UsedToday: found.usedToday}
	busiest := keysOf(state, found.busiest.entries)
	for i, k := range records(ctx, &view, busiest...) {
		o.Busiest = append(o.Busiest, BusyKey{k, busiest[i].Usage().Today(nowMs)})
	}
	for _, e := range found.near.entries {
		if near, ok := nearQuotaOf(state, e.subject, nowMs); ok {
			o.NearQuota = append(o.NearQuota, near)
		}
	}
	return o, nil
}

// nearQuotaOf reports false if the subject has changed since it was ranked.
func nearQuotaOf(state *fsm.State, subject limiter.Subject, nowMs int64) (near NearQuota, ok bool) {
	var rules []limiter.Rule
	var usage *fsm.Usage
	if subject.IsOwner() {
		o := ownerAt(state, subject)
		near.Owner, rules, usage = o.OwnerName, o.Rules(nowMs), o.Usage()
		_, near.Children = o.Children(0)
	} else if k := state.KeyOf(subject); k != nil {
		rules, _ = state.Policy().OwnRules(nil, k, nowMs)
		near.Key, near.Owner, usage = k, fsm.OwnerName{Keyspace: k.Keyspace, Owner: k.Owner}, k.Usage()
	}
	i, _ := fullestQuota(rules)
	if i < 0 {
		return near, false
	}
	near.Usage = usageOf(rules[i:i+1], usage)[0]
	return near, true
}

// fullestQuota returns the place of the fullest that is nearly spent, or -1, and how much of the whole is gone.
func fullestQuota(rules []limiter.Rule) (place int, gone int64) {
	place = -1
	for i := range rules {
		r := &rules[i]
		if spent := float64(r.Size - r.Remaining); r.Window.HasLedger() && r.Size > 0 && spent >= NearShare*float64(r.Size) {
			if share := int64(whole * spent / float64(r.Size)); share > gone {
				place, gone = i, share
			}
		}
	}
	return place, gone
}

// findings are what a survey has seen of some keys.
type findings struct {
	keys, active, usedToday int
	busiest, near           ranking
}

func newFindings() *findings {
	return &findings{busiest: ranking{most: overviewRows}, near: ranking{most: overviewRows}}
}

// leastShare is how much of a quota must be gone for it to have a chance in the ranking.
func (f *findings) leastShare() float64 {
	if !f.near.isFull() {
		return NearShare
	}
	return float64(f.near.entries[overviewRows-1].score-1) / whole
}

// rank takes the rules of one key or owner, and its requests today.
func (f *findings) rank(rules []limiter.Rule, requests int64) {
	if i, gone := fullestQuota(rules); i >= 0 {
		f.near.add(entry{gone, requests, rules[i].Subject})
	}
}

// survey visits each key once, without a lock, and allocates nothing for it.
func survey(state *fsm.State, nowMs int64) *findings {
	all, seen := newFindings(), make(seenOwners, state.OwnerCount()/32+1)
	for _, part := range visitParts(state.ScanParts(parts(), fsm.ReadsKeyUsage|fsm.ReadsOwnerUsage), func(keys iter.Seq[*fsm.Key]) *findings {
		return surveyPart(keys, state.Policy(), seen, nowMs)
	}) {
		all.keys, all.active, all.usedToday = all.keys+part.keys, all.active+part.active, all.usedToday+part.usedToday
		all.busiest.add(part.busiest.entries...)
		all.near.add(part.near.entries...)
	}
	return all
}

func surveyPart(keys iter.Seq[*fsm.Key], policy *fsm.Policy, seen seenOwners, nowMs int64) *findings {
	f, today := newFindings(), limiter.Day.Period(nowMs)
	var rules []limiter.Rule
	for k := range keys {
		f.keys++
		active := k.Status(nowMs) == fsm.Active
		if active {
			f.active++
		}
		usage := k.Usage()
		if usage.Latest.Day <= today-idleDays {
			continue
		}
		day := usage.Today(nowMs)
		requests := day.Admitted + day.Refused
		if requests > 0 {
			f.usedToday++
			f.busiest.add(entry{requests, int64(k.Serial()), k.Subject()})
		}
		if !active {
			continue
		}
		if policy.MayHaveSpent(k, usage, f.leastShare()) {
			rules, _ = policy.OwnRules(rules[:0], k, nowMs) // a tier that has just gone has no quota to show
			f.rank(rules, requests)
		}
		for o := range k.Owners {
			if !seen.isFirst(o.Subject().Serial()) { // whoever saw it goes on to those above it
				break
			}
			if o.MayHaveSpent(policy, f.leastShare()) {
				rules, day = policy.OwnerRules(rules[:0], o, nowMs), o.Usage().Today(nowMs)
				f.rank(rules, day.Admitted+day.Refused)
			}
		}
	}
	return f
}

// seenOwners has a bit for each owner, so that its quotas are read once and not for each of its keys.
type seenOwners []atomic.Uint32

// isFirst is false for an owner that is newer than the survey.
func (s seenOwners) isFirst(serial uint32) bool {
	word, bit := int(serial/32), uint32(1)<<(serial%32)
	return word < len(s) && s[word].Load()&bit == 0 && s[word].Or(bit)&bit == 0
}

// KeyLabels returns what a person would call the key with an id: its name, or else its prefix, or else the id.
// That is empty for a key that has been purged, or is out of reach.
func (c *Core) KeyLabels(ctx context.Context) (func(id string) string, error) {
	view, err := c.node.AwaitView(ctx)
	if err != nil {
		return nil, err
	}
	return func(id string) string {
		if k := reached(ctx, view.State.Key(id)); k != nil {
			return cmp.Or(k.Name, k.Prefix, id)
		}
		return ""
	}, nil
}
