package remote

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
)

// costUnit is the unit that a request's cost is counted in.
const costUnit = "requests"

func usageTable(out *output, usage []client.Usage) { usageTableUnder(out, "LIMIT", usage) }

func usageTableUnder(out *output, heading string, usage []client.Usage) {
	if len(usage) == 0 {
		return
	}
	out.gap()
	// Only those who take holds see their column.
	columns := 7
	if slices.ContainsFunc(usage, func(u client.Usage) bool { return u.Held > 0 }) {
		columns++
	}
	out.row([]string{heading, "WINDOW", "SIZE", "USED", "LOST", "REMAINING", "RESETS", "HELD"}[:columns]...)
	for _, u := range usage {
		out.row([]string{
			u.Name, u.Window, sizeText(u.Limit, u.Unit, u.Enforce), number(u.Used), number(u.Lost), number(u.Remaining), optional(u.ResetAt), number(u.Held),
		}[:columns]...)
	}
}

func sizeText(size int64, unit client.Unit, enforce client.Switch) string {
	if enforce == client.Off {
		return inUnit(size, unit) + " (not enforced)"
	}
	return inUnit(size, unit)
}

// usageText is usage in one cell.
func usageText(usage []client.Usage) string {
	used := make([]string, len(usage))
	for i, u := range usage {
		used[i] = fmt.Sprintf("%s %d/%d", u.Name, u.Used, u.Limit)
	}
	return strings.Join(used, ", ")
}

// countsText lists counts by unit or by code.
func countsText(counts map[string]int64) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, name+"="+number(counts[name]))
	}
	return words(parts)
}

func refusalText(r *client.Refusal) string {
	if r == nil {
		return ""
	}
	text := r.At.String() + " " + r.Code
	if r.Limit != nil {
		text += ", limit " + *r.Limit
	}
	if r.Gate != nil {
		text += ", gate " + *r.Gate
	}
	return text
}

func showHistory(out *output, days []client.HistoryDay, err error) error {
	return showList(out, each(days, err), []string{"DATE", "ADMITTED", "REFUSED", "COST", "REFUSALS", "UNITS"}, func(d client.HistoryDay) []string {
		var cost string // a node of an earlier release gives none
		if used, ok := d.Used[costUnit]; ok {
			cost = number(used)
		}
		delete(d.Used, costUnit)
		return []string{d.Date, number(d.Admitted), number(d.Refused), cost, countsText(d.Refusals), countsText(d.Used)}
	})
}

type keyUsageCmd struct {
	connection
	ID string `arg:"" help:"The key's id."`
}

func (c *keyUsageCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		days, err := api.KeyHistory(ctx, c.ID)
		return showHistory(out, days, err)
	})
}

type ownerUsageCmd struct {
	connection
	ownerName `envprefix:"KEYTOLL_OWNERS_USAGE_"`
}

func (c *ownerUsageCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		days, err := api.OwnerHistory(ctx, c.Keyspace, c.Owner)
		return showHistory(out, days, err)
	})
}

type keyResetUsageCmd struct {
	connection
	ID        string `arg:"" help:"The key's id."`
	condition `envprefix:"KEYTOLL_KEYS_RESET_USAGE_"`
}

func (c *keyResetUsageCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		if err := api.ResetUsage(c.guard(ctx), c.ID); err != nil {
			return err
		}
		return out.done("Reset the usage of key " + c.ID + ".")
	})
}

type ownerResetUsageCmd struct {
	connection
	ownerName `envprefix:"KEYTOLL_OWNERS_RESET_USAGE_"`
	condition `envprefix:"KEYTOLL_OWNERS_RESET_USAGE_"`
}

func (c *ownerResetUsageCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		if err := api.ResetOwnerUsage(c.guard(ctx), c.Keyspace, c.Owner); err != nil {
			return err
		}
		return out.done("Reset the usage of owner " + c.Owner + ".")
	})
}
