package remote

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/keyfile"
)

type keyExportCmd struct {
	connection
	File     string `arg:"" optional:"" default:"-" help:"Where to write. Default: standard output."`
	Format   string `env:"KEYTOLL_KEYS_EXPORT_FORMAT" enum:"auto,csv,jsonl" default:"auto" help:"csv or jsonl. auto is jsonl for a file named .jsonl, .ndjson or .json and for standard output with --json, and otherwise csv."`
	Keyspace string `env:"KEYTOLL_KEYS_EXPORT_KEYSPACE" help:"Only this keyspace's keys."`
	Owner    string `env:"KEYTOLL_KEYS_EXPORT_OWNER" help:"Only this owner's keys."`
}

type savedExport struct {
	File     string `json:"file"`
	Exported int    `json:"exported"`
}

func (c *keyExportCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		saved := savedExport{File: c.File}
		fill := func(w io.Writer) (err error) {
			saved.Exported, err = c.export(ctx, api, keyfile.NewWriter(w, c.format()))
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
		return api.ExportKeys(ctx, client.ExportFilter{Keyspace: c.Keyspace, Owner: c.Owner, Limit: pageSize, Cursor: cursor})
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
