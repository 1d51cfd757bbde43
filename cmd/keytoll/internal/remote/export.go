package remote

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/keyfile"
	"github.com/keytoll/keytoll/limiter"
)

type keyExportCmd struct {
	connection
	File      string `arg:"" optional:"" default:"-" help:"Where to write. Default: standard output."`
	Format    string `env:"KEYTOLL_KEYS_EXPORT_FORMAT" enum:"auto,csv,jsonl" default:"auto" help:"csv or jsonl. auto is jsonl for a file named .jsonl, .ndjson or .json and for standard output with --json, and otherwise csv."`
	Keyspace  string `env:"KEYTOLL_KEYS_EXPORT_KEYSPACE" help:"Only this keyspace's keys."`
	Owner     string `env:"KEYTOLL_KEYS_EXPORT_OWNER" help:"Only this owner's keys."`
	WithUsage bool   `env:"KEYTOLL_KEYS_EXPORT_WITH_USAGE" help:"Add what each key has spent of its quotas, for import --with-usage."`
}

type savedExport struct {
	File     string `json:"file"`
	Exported int    `json:"exported"`
}

func (c *keyExportCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		saved := savedExport{File: c.File}
		fill := func(w io.Writer) (err error) {
			newWriter := keyfile.NewWriter
			if c.WithUsage {
				newWriter = keyfile.NewUsageWriter
			}
			saved.Exported, err = c.export(ctx, api, newWriter(w, c.format()))
			return err
		}
		if c.File == "-" {
			return fill(s.Out)
		}
		if err := writeFile(c.File, fill); err != nil {
			return err
		}
		return show(out, saved, func(out *output, e savedExport) {
			out.row(fmt.Sprintf("Exported %s to %s.", count(e.Exported, "key"), e.File))
		})
	})
}

func (c *keyExportCmd) format() keyfile.Format {
	if c.Format != "auto" {
		return keyfile.Format(c.Format)
	}
	if ext := strings.ToLower(filepath.Ext(c.File)); ext == ".jsonl" || ext == ".ndjson" || ext == ".json" || c.File == "-" && c.JSON {
		return keyfile.JSONLines
	}
	return keyfile.CSV
}

func (c *keyExportCmd) export(ctx context.Context, api *client.Client, w *keyfile.Writer) (int, error) {
	n := 0
	for key, err := range pages(func(cursor string) (*client.Page[client.PortableKey], error) {
		page, err := api.ExportKeys(ctx, client.ExportFilter{Keyspace: c.Keyspace, Owner: c.Owner, Limit: pageSize, Cursor: cursor})
		if err == nil && c.WithUsage {
			err = c.addUsage(ctx, api, cursor, page.Data)
		}
		return page, err
	}) {
		if err == nil {
			err = w.Write(&key)
		}
		if err != nil {
			return n, err
		}
		n++
	}
	return n, w.Flush()
}

// addUsage takes it from the same page of the list of keys, which has the same order and cursors.
func (c *keyExportCmd) addUsage(ctx context.Context, api *client.Client, cursor string, keys []client.PortableKey) error {
	listed, err := api.Keys(ctx, client.KeyFilter{Keyspace: c.Keyspace, Owner: c.Owner, Limit: pageSize, Cursor: cursor})
	if err != nil {
		return err
	}
	byID := make(map[string]*client.Key, len(listed.Data))
	for i := range listed.Data {
		byID[listed.Data[i].ID] = &listed.Data[i]
	}
	for i := range keys {
		k := &keys[i]
		record := byID[k.ID]
		if record == nil { // the page has changed meanwhile
			if record, err = api.Key(ctx, k.ID); err != nil {
				return fmt.Errorf("read the usage of key %s: %w", k.ID, err)
			}
		}
		for _, u := range record.Usage {
			if window, _ := limiter.ParseWindow(u.Window); window.IsQuota() && u.Used+u.Lost > 0 {
				k.Usage = append(k.Usage, client.PortableUsage{Name: u.Name, Used: u.Used + u.Lost, ResetAt: u.ResetAt})
			}
		}
	}
	return nil
}
