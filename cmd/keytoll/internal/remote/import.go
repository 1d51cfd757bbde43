package remote

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/keyfile"
)

type keyImportCmd struct {
	connection
	File          string   `arg:"" help:"A CSV, JSON or JSON Lines file, or - for standard input."`
	DryRun        bool     `env:"KEYTOLL_KEYS_IMPORT_DRY_RUN" help:"Check every row, show the first few keys as they were understood, and write nothing."`
	Keyspace      string   `env:"KEYTOLL_KEYS_IMPORT_KEYSPACE" help:"The keyspace of rows that name none. Default: default."`
	DateOrder     string   `env:"KEYTOLL_KEYS_IMPORT_DATE_ORDER" placeholder:"ORDER" help:"How to read a date such as 01/02/2030: dmy, mdy or ymd. Default: refuse it."`
	Timezone      string   `env:"KEYTOLL_KEYS_IMPORT_TIMEZONE" default:"UTC" help:"The zone of times that name none, such as Europe/Paris."`
	Encoding      string   `env:"KEYTOLL_KEYS_IMPORT_ENCODING" help:"The file's encoding, such as windows-1251. Default: UTF-8, UTF-16 or Windows-1252, as found."`
	IgnoreColumns []string `name:"ignore-column" env:"KEYTOLL_KEYS_IMPORT_IGNORE_COLUMN" placeholder:"NAME" help:"Columns to pass over, by name or by number."`
	IgnoreUnknown bool     `env:"KEYTOLL_KEYS_IMPORT_IGNORE_UNKNOWN" help:"Pass over every column that is not known."`
	Columns       []string `name:"column" env:"KEYTOLL_KEYS_IMPORT_COLUMN" placeholder:"FROM=TO" help:"Read a column as a known one, such as user_id=owner or token=hash."`
	WithUsage     bool     `env:"KEYTOLL_KEYS_IMPORT_WITH_USAGE" help:"Count the usage column against each key's quotas. Default: start them at zero."`
	ZeroIsNever   bool     `env:"KEYTOLL_KEYS_IMPORT_ZERO_IS_NEVER" help:"Read a time or a ttl of 0 or -1 as none."`
	TTLFrom       string   `name:"ttl-from" env:"KEYTOLL_KEYS_IMPORT_TTL_FROM" placeholder:"TIME" help:"When a ttl starts to count: a time, or createdAt. Default: when the file was last changed."`
	Backslashes   string   `env:"KEYTOLL_KEYS_IMPORT_BACKSLASHES" placeholder:"KIND" help:"What backslashes are: escapes, as in COPY text, or literal. Default: as found."`
}

// importReport is the result of a pass over the file.
type importReport struct {
	DryRun   bool     `json:"dryRun"`
	Imported int      `json:"imported"`
	Skipped  int      `json:"skipped"`
	BadRows  int      `json:"badRows"`
	Problems []badRow `json:"problems"` // the first maxListedProblems

	Warnings []string          `json:"warnings,omitempty"`
	Preview  []keyfile.Preview `json:"preview,omitempty"` // in a dry run
}

type badRow struct {
	Line   int    `json:"line"`
	Detail string `json:"detail"`
	item   int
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
		for _, note := range in.reader.Notes() {
			out.note("%s", note)
		}
		if err != nil || check.report.BadRows > 0 {
			return refuseImport(out, in.name, check.report, err)
		}
		warnings := append(in.reader.Warnings(), check.warnings()...)
		for _, warning := range warnings {
			out.note("Warning: %s", warning)
		}
		if check.report.Warnings = warnings; c.DryRun {
			check.report.Preview = in.reader.Previews()
		}
		if c.DryRun || check.report.Imported == 0 {
			check.report.DryRun = c.DryRun
			return check.show()
		}

		if err := in.rewind(); err != nil {
			return err
		}
		write := newImportPass(api, out, false)
		write.total, write.report.Warnings = check.rows, warnings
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
		IgnoreUnknown: c.IgnoreUnknown, Rename: c.Columns, WithUsage: c.WithUsage, ZeroIsNever: c.ZeroIsNever, Backslashes: keyfile.Backslashes(c.Backslashes),
	}
	if !slices.Contains([]keyfile.Backslashes{"", keyfile.Escapes, keyfile.Literal}, opts.Backslashes) {
		return opts, errors.New("--backslashes must be escapes or literal")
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
	if opts.TTLFromCreation = strings.EqualFold(c.TTLFrom, "createdAt"); c.TTLFrom != "" && !opts.TTLFromCreation {
		if opts.TTLFrom, err = keyfile.ParseTime(c.TTLFrom, opts); err != nil {
			return opts, fmt.Errorf("--ttl-from takes createdAt or a time: %w", err)
		}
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
