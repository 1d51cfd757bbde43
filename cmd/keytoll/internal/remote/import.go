package remote

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/keyfile"
)

type keyImportCmd struct {
	connection
	File          string   `arg:"" help:"A CSV or JSON Lines file, or - for standard input."`
	DryRun        bool     `env:"KEYTOLL_KEYS_IMPORT_DRY_RUN" help:"Check every row, and write nothing."`
	Keyspace      string   `env:"KEYTOLL_KEYS_IMPORT_KEYSPACE" help:"The keyspace of rows that name none. Default: default."`
	DateOrder     string   `env:"KEYTOLL_KEYS_IMPORT_DATE_ORDER" placeholder:"ORDER" help:"How to read a date such as 01/02/2030: dmy, mdy or ymd. Default: refuse it."`
	Timezone      string   `env:"KEYTOLL_KEYS_IMPORT_TIMEZONE" default:"UTC" help:"The zone of times that name none, such as Europe/Paris."`
	Encoding      string   `env:"KEYTOLL_KEYS_IMPORT_ENCODING" help:"The file's encoding, such as windows-1251. Default: UTF-8, UTF-16 or Windows-1252, as found."`
	IgnoreColumns []string `name:"ignore-column" env:"KEYTOLL_KEYS_IMPORT_IGNORE_COLUMN" placeholder:"NAME" help:"Columns to pass over, by name or by number."`
}

// importReport is the result of a pass over the file.
type importReport struct {
	DryRun   bool     `json:"dryRun"`
	Imported int      `json:"imported"`
	Skipped  int      `json:"skipped"`
	BadRows  int      `json:"badRows"`
	Problems []badRow `json:"problems"` // the first maxListedProblems
}

type badRow struct {
	Line   int    `json:"line"`
	Detail string `json:"detail"`
}

func (c *keyImportCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		opts, err := c.options()
		if err != nil {
			return err
		}
		in, err := openImport(c.File, s.In, opts, !c.DryRun)
		if err != nil {
			return err
		}
		defer in.close()

		// The whole file is checked first, so that a bad row leaves nothing half done.
		check := newImportPass(api, out, true)
		err = check.run(ctx, in)
		for _, note := range in.notes() {
			out.note("%s", note)
		}
		if err != nil || check.report.BadRows > 0 {
			return refuseImport(out, in.name, check.report, err)
		}
		if c.DryRun || check.report.Imported == 0 {
			check.report.DryRun = c.DryRun
			return check.show()
		}

		if err := in.rewind(); err != nil {
			return err
		}
		write := newImportPass(api, out, false)
		write.total = check.rows
		if err := write.run(ctx, in); err != nil {
			return fmt.Errorf("the import stopped after %s of %d; run it again to bring in the rest: %w",
				count(write.report.Imported, "key"), check.report.Imported, err)
		}
		write.report.Skipped += in.repeatsLeftOut
		return write.show()
	})
}

func (c *keyImportCmd) options() (keyfile.Options, error) {
	opts := keyfile.Options{
		Encoding: c.Encoding, DateOrder: keyfile.DateOrder(c.DateOrder), Ignore: c.IgnoreColumns, Keyspace: c.Keyspace, Now: time.Now(),
	}
	switch opts.DateOrder {
	case "", keyfile.DayFirst, keyfile.MonthFirst, keyfile.YearFirst:
	default:
		return opts, errors.New("--date-order must be dmy, mdy or ymd")
	}
	var err error
	if opts.Zone, err = time.LoadLocation(c.Timezone); err != nil {
		return opts, fmt.Errorf("--timezone %.60q: this system knows no such zone; write one such as Europe/Paris", c.Timezone)
	}
	return opts, nil
}

// refuseImport lists the bad rows, and what else ended the check.
func refuseImport(out *output, name string, report importReport, cause error) error {
	for _, p := range report.Problems {
		out.note("line %d: %s", p.Line, p.Detail)
	}
	if more := report.BadRows - len(report.Problems); more > 0 {
		out.note("... and %d more", more)
	}
	if cause != nil {
		return fmt.Errorf("nothing was imported: %w", cause)
	}
	if err := show(out, report, func(*output, importReport) {}); err != nil {
		return err
	}
	return fmt.Errorf("nothing was imported: %s has %s", name, count(report.BadRows, "bad row"))
}
