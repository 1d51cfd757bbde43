package console

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/limiter"
)

// meter is a bar that shows how much of a limit is gone.
type meter struct {
	client.Usage
	UsedWidth, HeldWidth, LostWidth percent
	Percent                         int    // rounded down, so that 100 means spent
	Level                           string // fine, near or spent

	Shared, Binds bool
	IsAbove       bool   // it is not the limit of the key's own owner
	WithPacks     bool   // they are part of its size
	Payer         string // where the next request is paid from
	Trial         string // what would have been refused, if it is not enforced
	Source        string // where the limit comes from, and what it overrides
	Actions       []link
}

func meterOf(u client.Usage) meter {
	m := meter{Usage: u, UsedWidth: min(share(u.Used, u.Limit), 100), Level: "fine", WithPacks: u.Packs > 0}
	m.LostWidth = min(share(u.Lost, u.Limit), 100-m.UsedWidth)
	m.HeldWidth = min(share(u.Held, u.Limit), 100-m.UsedWidth-m.LostWidth)
	gone := share(u.Limit-u.Remaining, u.Limit)
	m.Percent = min(int(math.Floor(float64(gone))), 99)
	switch {
	case u.Remaining <= 0:
		m.Level, m.Percent, m.UsedWidth = "spent", 100, 100-m.LostWidth-m.HeldWidth
	case u.TooLittleFor > 0:
		m.Level = "spent"
	case gone >= 100*core.NearShare:
		m.Level = "near"
	}
	if m.Soft() && m.Level == "spent" {
		m.Level = "near"
	}
	return m
}

// Soft reports whether the limit only counts.
func (m meter) Soft() bool { return m.Enforce == client.Off }

// Over is how far usage has gone past the limit.
func (m meter) Over() int64 { return max(m.Used-m.Limit, 0) }

// HeldFrom is where the bar's part for holds starts.
func (m meter) HeldFrom() percent { return m.UsedWidth + m.LostWidth }

// Size words the limit, as in "1,000 tokens per month".
func (m meter) Size() string {
	text := size(client.Limit{Limit: m.Limit, Unit: m.Unit, Window: m.Window})
	if m.WithPacks {
		text += " with packs"
	}
	return text
}

// binding is the limit that refuses a key, or is closest to it. It is nil if there is none, or if no limit matters any more.
func binding(k client.Key) *meter {
	u, shared := k.Binding()
	if u == nil || k.RevokedAt != nil {
		return nil
	}
	m := meterOf(*u)
	m.Shared, m.IsAbove = shared, shared && u.Owner != "" && u.Owner != value(k.Owner)
	return &m
}

// tightest is binding for an owner's limits.
func tightest(usage []client.Usage) *meter { return binding(client.Key{Usage: usage}) }

// shortage is the spent limit that decides a list's badge, or nil. One on requests comes first, since it refuses them all.
func shortage(lists ...[]client.Usage) (found *meter) {
	for _, u := range slices.Concat(lists...) {
		if m := meterOf(u); m.Level == "spent" && (found == nil || found.Unit != "" && m.Unit == "") {
			found = &m
		}
	}
	return found
}

// markTrials puts a history's wouldRefuse beside the limits that are not enforced. The cluster counts
// it for a key or an owner, and not for each limit, so the words do not blame one.
func markTrials(meters []meter, days []client.HistoryDay, whose string) {
	var today, total int64
	for _, d := range days {
		today, total = d.WouldRefuse, limiter.Sum(total, d.WouldRefuse)
	}
	for i := range meters {
		if meters[i].Soft() && total > 0 {
			meters[i].Trial = fmt.Sprintf("Limits that are not enforced would have refused %s of %s requests today, and %s in %d days.",
				number(today), whose, number(total), len(days))
		}
	}
}

// holder is a key or an owner, as far as its limits go.
type holder struct {
	own   []client.Limit
	tier  client.Tier // the zero value for none
	usage []client.Usage
	// mend lists the forms that change one of its limits.
	mend func(u client.Usage, isOwn bool) []link
}

// tier returns the zero value for no name, and for a tier that a revoked key has outlived.
func (v *visit) tier(name string) (client.Tier, error) {
	if name == "" {
		return client.Tier{}, nil
	}
	t, err := v.core.Tier(v.ctx, name)
	if err != nil && !isNotFound(err) {
		return client.Tier{}, err
	}
	return value(t), nil
}

func limitNamed(limits []client.Limit, name string) *client.Limit {
	if i := slices.IndexFunc(limits, func(l client.Limit) bool { return l.Name == name }); i >= 0 {
		return &limits[i]
	}
	return nil
}

func (h *holder) meters() (meters []meter) {
	for _, u := range h.usage {
		m, own, hidden := meterOf(u), limitNamed(h.own, u.Name), limitNamed(h.tier.Limits, u.Name)
		switch {
		case own == nil:
			m.Source = "From the tier " + h.tier.Name
		case hidden == nil:
			m.Source = "Its own"
		default:
			m.Source = fmt.Sprintf("Its own, which overrides %s from the tier %s", size(*hidden), h.tier.Name)
		}
		if set := cmp.Or(own, hidden); set != nil && u.Limit > set.Limit {
			m.WithPacks = true
			m.Source += ". Without packs: " + size(*set)
		}
		m.Actions = h.mend(u, own != nil)
		meters = append(meters, m)
	}
	return meters
}

// markBinding marks the limit that binds, if it is among the meters.
func markBinding(meters []meter, binds *meter) {
	for i := range meters {
		meters[i].Binds = binds != nil && meters[i].Name == binds.Name && meters[i].Owner == binds.Owner
	}
}

// overrides tells a form's reader what each of the tier's limits is, and which of them an own limit replaces.
func (h *holder) overrides() (facts []string) {
	for _, l := range h.tier.Limits {
		fact := fmt.Sprintf("The tier %s sets %s to %s.", h.tier.Name, l.Name, size(l))
		if own := limitNamed(h.own, l.Name); own != nil {
			fact += fmt.Sprintf(" That is overridden now, by %s.", size(*own))
		} else {
			fact += " A limit with that name in this form overrides it."
		}
		facts = append(facts, fact)
	}
	return facts
}

// credits names the limits that can be topped up.
func (h *holder) credits() (options []option) {
	for _, u := range h.usage {
		if isCredits(u) && limitNamed(h.own, u.Name) != nil {
			options = append(options, leftOption(u))
		}
	}
	return options
}

func leftOption(u client.Usage) option {
	return option{u.Name, fmt.Sprintf("%s: %s left of %s", u.Name, number(u.Remaining), amount(u.Limit, u.Unit))}
}

func isCredits(u client.Usage) bool { return u.Window == "total" }
