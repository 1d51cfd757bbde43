package remote

import (
	"context"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/sheet"
	"github.com/keytoll/keytoll/fsm"
)

type statementsCmd struct {
	connection
	Keyspace string `env:"KEYTOLL_STATEMENTS_KEYSPACE" help:"Only this keyspace's statements. Without it, the table and the CSV leave out the keyspace operator."`
	Owner    string `env:"KEYTOLL_STATEMENTS_OWNER" help:"Only this owner's statements."`
	Month    string `env:"KEYTOLL_STATEMENTS_MONTH" placeholder:"YYYY-MM" help:"Only those that start in this month, in their cycle's zone."`
	CSV      bool   `env:"KEYTOLL_STATEMENTS_CSV" help:"Write the file for invoicing to standard output. It includes open statements: see its column final."`
}

func (c *statementsCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		filter := client.StatementFilter{Keyspace: c.Keyspace, Owner: c.Owner, Month: c.Month, Limit: pageSize}
		if c.CSV {
			return exportStatements(ctx, api, filter, s.Out)
		}
		header := []string{"KEYSPACE", "OWNER", "TIERS", "START", "END", "FINAL", "ADMITTED", "REFUSED", "USED"}
		if out.json {
			return showGrid(out, api.AllStatements(ctx, filter), header, statementRow)
		}
		return showGrid(out, pages(func(cursor string) (*client.Page[client.Statement], error) {
			filter.Cursor = cursor
			return billable(ctx, api, filter)
		}), header, statementRow)
	})
}

// billable reads a page without the operators' own calls, which nobody is invoiced for, unless the filter asks for them.
func billable(ctx context.Context, api *client.Client, filter client.StatementFilter) (*client.Page[client.Statement], error) {
	page, err := api.Statements(ctx, filter)
	if err == nil && filter.Keyspace == "" {
		page.Data = slices.DeleteFunc(page.Data, func(st client.Statement) bool { return st.Keyspace == fsm.OperatorKeyspace })
	}
	return page, err
}

func statementRow(st client.Statement) gridRow {
	extras := []extra{extraText("PARENT", optional(st.Parent))}
	for _, name := range slices.Sorted(maps.Keys(st.Limits)) {
		extras = append(extras, extraText("PACKS:"+name, number(st.Limits[name].Packs)), extraText("OVER:"+name, number(st.Limits[name].Over)))
	}
	return gridRow{[]string{
		st.Keyspace, optional(st.Owner), tiersText(st.Tiers), st.Start.String(), st.End.String(),
		yesNo(st.Final), number(st.Admitted), number(st.Refused), countsText(st.Used),
	}, extras}
}

func tiersText(tiers []client.TierFrom) string {
	names := make([]string, len(tiers))
	for i, t := range tiers {
		if names[i] = "-"; t.Tier != nil {
			names[i] = *t.Tier
		}
	}
	return strings.Join(names, ", ")
}

func exportStatements(ctx context.Context, api *client.Client, filter client.StatementFilter, to io.Writer) error {
	var w *sheet.StatementWriter
	for {
		page, err := billable(ctx, api, filter)
		if err != nil {
			return err
		}
		if w == nil {
			units, err := api.Units(ctx)
			if err != nil && !isProblem(err, client.ProblemForbidden) { // a confined operator gets columns for the units that were used
				return err
			}
			w = sheet.NewStatementWriter(to, units)
			if err := expectRest(ctx, api, filter, page.NextCursor, w); err != nil {
				return err
			}
		}
		if err := w.Write(page.Data); err != nil || page.NextCursor == nil {
			return err
		}
		filter.Cursor = *page.NextCursor
	}
}

// expectRest reads the later pages an extra time, since the header depends on all of them and they may not fit in memory.
func expectRest(ctx context.Context, api *client.Client, filter client.StatementFilter, cursor *string, w *sheet.StatementWriter) error {
	for cursor != nil {
		filter.Cursor = *cursor
		page, err := billable(ctx, api, filter)
		if err != nil {
			return err
		}
		w.Expect(page.Data)
		cursor = page.NextCursor
	}
	return nil
}
