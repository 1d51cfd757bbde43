package remote

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/keytoll/keytoll/api/client"
)

type backupCmd struct {
	connection
	File string `arg:"" help:"Where to save it, or - for standard output."`
}

type savedBackup struct {
	File  string `json:"file"`
	Bytes int64  `json:"bytes"`
}

func (c *backupCmd) Run(ctx context.Context, s *Streams) error {
	const warning = "Warning: restoring this backup undoes every later change, so keys revoked after now would work again."
	return c.run(s, func(api *client.Client, out *output) error {
		if c.File == "-" {
			out.note(warning)
			return api.Backup(ctx, s.Out)
		}
		if err := writeFile(c.File, func(w io.Writer) error { return api.Backup(ctx, w) }); err != nil {
			return err
		}
		info, err := os.Stat(c.File)
		if err != nil {
			return err
		}
		defer out.note(warning)
		return show(out, savedBackup{File: c.File, Bytes: info.Size()}, func(out *output, b savedBackup) {
			out.row(fmt.Sprintf("Saved %s (%d bytes, checksum verified).", b.File, b.Bytes))
		})
	})
}

type restoreCmd struct {
	connection
	File  string `arg:"" help:"A file that keytoll backup wrote."`
	Force bool   `env:"KEYTOLL_RESTORE_FORCE" help:"Restore even though the cluster has keys. They are replaced."`
}

func (c *restoreCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		f, err := os.Open(c.File)
		if err != nil {
			return err
		}
		defer func() { _ = f.Close() }()
		out.note("Warning: a restore undoes every change made after the backup, so keys revoked since then work again.")
		restored, err := api.Restore(ctx, f, c.Force)
		if isProblem(err, client.ProblemConflict) && !c.Force {
			return fmt.Errorf("%w; to replace its keys, add --force", err)
		}
		if err != nil {
			return fmt.Errorf("restore %s: %w", c.File, err)
		}
		return show(out, restored, func(out *output, r *client.Restored) {
			out.row(fmt.Sprintf("Restored %s from the backup taken at %s.", count(r.Keys, "key"), r.TakenAt))
		})
	})
}
