package console

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
)

var meanings = map[string]string{
	client.CodeRevoked:           "The key was revoked, or the secret rotated out",
	client.CodeExpired:           "The key had expired",
	client.CodeDisabled:          "The key or its owner was disabled",
	client.CodeForbiddenIP:       "The caller's address was not allowed",
	client.CodeInsufficientScope: "The key lacked a scope",
	client.CodeQuotaExceeded:     "A quota had too little left",
	client.CodeRateLimited:       "A rate limit was exceeded",
}

// refusals is what the cluster recorded over a history's days.
type refusals struct {
	Days   int
	Total  int64
	Counts []refusalCount // the most frequent first
	Last   *client.Refusal
}

type refusalCount struct {
	Code, Meaning string
	Today, Total  int64
}

func refusalsOf(days []client.HistoryDay, last *client.Refusal) refusals {
	r, totals := refusals{Days: len(days), Last: last}, map[string]int64{}
	var today map[string]int64
	for _, d := range days {
		r.Total, today = r.Total+d.Refused, map[string]int64{"": d.Refused}
		for code, n := range d.Refusals {
			today[code], today[""] = n, today[""]-n
		}
		for code, n := range today {
			totals[code] += n
		}
	}
	for _, code := range slices.Sorted(maps.Keys(totals)) {
		if totals[code] > 0 { // a cluster at the first format counts refusals without their codes
			r.Counts = append(r.Counts, refusalCount{code, cmp.Or(meanings[code], "The reason was not recorded"), today[code], totals[code]})
		}
	}
	slices.SortStableFunc(r.Counts, func(a, b refusalCount) int { return cmp.Compare(b.Total, a.Total) })
	return r
}

// cause sets a key's last recorded refusal against the key as it is now.
func (v *visit) cause(k *client.Key) (finding, error) {
	edit := v.offer(link{Text: "Edit the key", Path: keyPath(k.ID) + "/edit"})
	switch r := k.LastRefusal; {
	case r.Code == client.CodeInsufficientScope:
		return v.scopeCause(k, edit)
	case r.Code == client.CodeForbiddenIP && len(k.AllowedIPs) > 0:
		return finding{gravity: troubled, Text: fmt.Sprintf("The key works only from %s.", strings.Join(k.AllowedIPs, ", ")), Actions: edit}, nil
	case r.Code == client.CodeRevoked && k.RevokedAt == nil:
		return finding{gravity: troubled, Text: "The caller sent a secret that has been rotated out. It needs the current one."}, nil
	case r.Limit != nil:
		return limitCause(k, *r.Limit), nil
	case r.Code == client.CodeRateLimited:
		return finding{gravity: troubled, Text: "There was no room for another hold or request id."}, nil
	case r.Code == k.Status:
		return finding{gravity: blocked, Text: fmt.Sprintf("The key is still %s.", k.Status)}, nil
	}
	return finding{Text: "That no longer applies."}, nil
}

func (v *visit) scopeCause(k *client.Key, edit []link) (finding, error) {
	has := cmp.Or(strings.Join(k.Scopes, ", "), "no scopes")
	if k.LastRefusal.Gate == nil {
		return finding{gravity: troubled, Text: fmt.Sprintf("The call to /v1/verify asked for a scope that the key lacked. The key has %s.", has), Actions: edit}, nil
	}
	gate := *k.LastRefusal.Gate
	missing, onRoutes, err := v.core.MissingScopes(v.ctx, k.ID, gate)
	if err != nil || len(missing) == 0 {
		return finding{Text: fmt.Sprintf("The gate %s no longer needs a scope that the key lacks.", gate)}, err
	}
	if onRoutes {
		return finding{gravity: troubled, Text: fmt.Sprintf("Some routes of the gate %s need scopes that the key lacks, such as %s. The key has %s.",
			gate, strings.Join(missing[:min(len(missing), 5)], ", "), has), Actions: edit}, nil
	}
	return finding{gravity: troubled, Text: fmt.Sprintf("The gate %s needs the scope %s. The key has %s.", gate, missing[0], has), Actions: edit}, nil
}

// limitCause looks at the key's limit of that name and at its owners', since a refusal does not say whose it was.
func limitCause(k *client.Key, name string) finding {
	named := func(usage []client.Usage) []client.Usage {
		return slices.DeleteFunc(slices.Clone(usage), func(u client.Usage) bool { return u.Name != name })
	}
	m, which := binding(client.Key{Owner: k.Owner, Usage: named(k.Usage), OwnerUsage: named(k.OwnerUsage)}), "“"+name+"”"
	if m != nil && m.IsAbove {
		which += " of " + m.Owner
	}
	spent := blocked
	if m != nil && m.Unit != "" {
		spent = troubled // requests without that unit pass
	}
	switch {
	case m == nil:
		return finding{Text: fmt.Sprintf("The limit %s no longer applies.", which)}
	case !isCalendar(m.Window) && !isCredits(m.Usage):
		return finding{gravity: troubled, Text: fmt.Sprintf("The caller went over the limit %s, %s. It has to slow down, or needs a higher limit.", which, m.Size())}
	case m.Remaining <= 0:
		return finding{gravity: spent, Text: fmt.Sprintf("The limit %s, %s, still has nothing left.", which, m.Size())}
	case m.TooLittleFor > 0:
		return finding{gravity: spent, Text: fmt.Sprintf("The limit %s, %s, still has too little left for a request of %s.", which, m.Size(), number(m.TooLittleFor))}
	case m.Level == "near":
		return finding{gravity: troubled, Text: fmt.Sprintf("The limit %s has %s left now. A request that needs more than that is refused.", which, amount(m.Remaining, m.Unit))}
	default:
		return finding{Text: fmt.Sprintf("The limit %s has %s left now.", which, amount(m.Remaining, m.Unit))}
	}
}
