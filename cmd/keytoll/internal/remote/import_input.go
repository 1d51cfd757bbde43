package remote

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/keytoll/keytoll/cmd/keytoll/internal/keyfile"
)

// importInput yields a file's rows twice: to check them, and to write them.
// What cannot be read again, such as a pipe, is spooled during the first pass.
// The spool holds the rows as they were read, and so hashes but no plain secret.
type importInput struct {
	name   string
	opts   keyfile.Options
	reader *keyfile.Reader

	file   *os.File    // nil for standard input
	opened os.FileInfo // set if file can be read again

	spool          *os.File
	spooling       *keyfile.Writer // nil in the second pass
	repeatsLeftOut int
}

func openImport(path string, stdin io.Reader, opts keyfile.Options, twice bool) (*importInput, error) {
	in := &importInput{name: "standard input", opts: opts}
	if err := in.open(path, stdin, twice); err != nil {
		in.close()
		return nil, err
	}
	return in, nil
}

func (in *importInput) open(path string, from io.Reader, twice bool) (err error) {
	if path != "-" {
		if in.file, err = os.Open(path); err != nil {
			return err
		}
		in.name, from = path, in.file
		if info, err := in.file.Stat(); err == nil && info.Mode().IsRegular() {
			in.opened = info
			// Counted from now, a ttl in last week's export would bring an expired key back.
			if in.opts.TTLFrom.IsZero() && info.ModTime().Before(in.opts.Now) && info.ModTime().Unix() > 0 {
				in.opts.TTLFrom = info.ModTime()
			}
		}
	}
	if twice && in.opened == nil {
		if in.spool, err = os.CreateTemp("", "keytoll-import-*"); err != nil {
			return fmt.Errorf("%s needs a temporary file; set TMPDIR, or import from a file: %w", in.name, err)
		}
		// Where the system allows it, not even a kill then leaves the file behind.
		_ = os.Remove(in.spool.Name())
		in.spooling = keyfile.NewUsageWriter(in.spool, keyfile.JSONLines)
	}
	return in.start(from, in.opts)
}

func (in *importInput) start(from io.Reader, opts keyfile.Options) (err error) {
	if in.reader, err = keyfile.NewReader(from, opts); err != nil {
		return fmt.Errorf("%s: %w", in.name, err)
	}
	return nil
}

func (in *importInput) next() (keyfile.Row, error) {
	row, err := in.reader.Next()
	switch {
	case errors.Is(err, io.EOF):
		return row, err
	case err != nil:
		return row, fmt.Errorf("%s: %w", in.name, err)
	case in.spooling == nil:
	case row.Repeat:
		in.repeatsLeftOut++
	default:
		if err := in.spooling.Write(&row.Key); err != nil {
			return row, fmt.Errorf("spool %s: %w", in.name, err)
		}
	}
	return row, nil
}

// rewind starts the second pass.
func (in *importInput) rewind() error {
	from, opts := in.file, in.opts
	if in.spool != nil {
		if err := in.spooling.Flush(); err != nil {
			return fmt.Errorf("spool %s: %w", in.name, err)
		}
		from, opts, in.spooling = in.spool, keyfile.Options{WithUsage: true}, nil
	} else if now, err := in.file.Stat(); err != nil || now.Size() != in.opened.Size() || !now.ModTime().Equal(in.opened.ModTime()) {
		return fmt.Errorf("nothing was imported: %s changed while it was being checked", in.name)
	}
	if _, err := from.Seek(0, io.SeekStart); err != nil {
		return err
	}
	return in.start(from, opts)
}

func (in *importInput) close() {
	if in.file != nil {
		_ = in.file.Close()
	}
	if in.spool != nil {
		_ = in.spool.Close()
		_ = os.Remove(in.spool.Name())
	}
}
