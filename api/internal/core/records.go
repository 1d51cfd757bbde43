package core

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// Time converts the state's milliseconds.
func Time(ms int64) client.Time { return client.Time{Time: time.UnixMilli(ms).UTC()} }

// OptionalTime is Time, with nil for 0.
func OptionalTime(ms int64) *client.Time {
	if ms == 0 {
		return nil
	}
	return new(Time(ms))
}

// optional turns a zero value into JSON's null.
func optional[T comparable](v T) *T {
	var zero T
	if v == zero {
		return nil
	}
	return new(v)
}

// orEmpty keeps a list from being written as null.
func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

func metadataOf(k *fsm.Key) json.RawMessage {
	if k.Metadata == "" {
		return json.RawMessage("{}")
	}
	return json.RawMessage(k.Metadata)
}

func limitsOf(limits []limiter.Limit) []client.Limit {
	out := make([]client.Limit, len(limits))
	for i, l := range limits {
		out[i] = client.Limit{Name: l.Name, Limit: l.Size, Window: l.WindowText()}
	}
	return out
}

func ipsOf(k *fsm.Key) []string {
	out := make([]string, len(k.AllowedIPs))
	for i, p := range k.AllowedIPs {
		if out[i] = p.String(); p.IsSingleIP() {
			out[i] = p.Addr().String()
		}
	}
	return out
}

func usageOf(rules []limiter.Rule, u *fsm.Usage) []client.Usage {
	out := make([]client.Usage, len(rules))
	for i := range rules {
		r := &rules[i]
		out[i] = client.Usage{
			Name: r.Name, Limit: r.Size, Used: r.Size - r.Remaining, Remaining: r.Remaining,
			ResetAt: OptionalTime(r.ResetAtMs), Window: r.WindowText(),
		}
		if r.Window.IsQuota() {
			l := u.Ledger(r)
			out[i].Used, out[i].Lost, out[i].Remaining = l.Used, l.Lost, l.Remaining(r.Size)
		}
	}
	return out
}

// ownRules leaves out the owner's, which are read with the owner.
func ownRules(view *cluster.View, k *fsm.Key) []limiter.Rule {
	rules, _ := view.State.Policy().Rules(nil, k, view.Now.UnixMs) // a revoked key may have lost its tier
	return slices.DeleteFunc(rules, func(r limiter.Rule) bool { return r.Subject.IsOwner() })
}

// record describes a key, with its rate limits as the rules have them.
func record(view *cluster.View, k *fsm.Key, rules []limiter.Rule) client.Key {
	u := k.Usage()
	return client.Key{
		ID: k.ID, Keyspace: k.Keyspace, Prefix: k.Prefix, Name: optional(k.Name), Owner: optional(k.Owner), Tier: optional(k.Tier),
		Limits: limitsOf(k.Limits), Scopes: orEmpty(k.Scopes), Metadata: metadataOf(k), AllowedIPs: ipsOf(k),
		Enabled: !k.Disabled, Status: string(k.Status(view.Now.UnixMs)),
		CreatedAt: Time(k.CreatedAtMs), CreatedBy: k.CreatedBy,
		ExpiresAt: OptionalTime(k.ExpiresAtMs), RevokedAt: OptionalTime(k.RevokedAtMs), LastUsedAt: OptionalTime(u.LastUsedMs),
		Usage: usageOf(rules, u),
	}
}

// records describes keys, asking the homes of their rate limits a few at a time.
func records(ctx context.Context, view *cluster.View, keys ...*fsm.Key) []client.Key {
	const atOnce = 32
	out := make([]client.Key, len(keys))
	slots := make(chan struct{}, atOnce)
	var wg sync.WaitGroup
	for i, k := range keys {
		rules := ownRules(view, k)
		if !limiter.HasRates(rules) {
			out[i] = record(view, k, rules)
			continue
		}
		slots <- struct{}{}
		wg.Go(func() {
			defer func() { <-slots }()
			view.PeekRates(ctx, k, rules)
			out[i] = record(view, k, rules)
		})
	}
	wg.Wait()
	return out
}
