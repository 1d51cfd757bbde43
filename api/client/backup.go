package client

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/http"
	"net/url"
	"sync"
	"time"
)

var errChecksum = errors.New("its checksum does not match, so it is cut short, damaged or not a Keytoll backup")

// Backup writes the cluster's state to w and checks its checksum. After an
// error, discard what was written. It fails over only until the first byte, and
// the attempt timeout bounds each silence rather than the whole download.
func (c *Client) Backup(ctx context.Context, w io.Writer) error {
	return c.do(ctx, &call{method: http.MethodGet, path: v1("backup"), download: &download{to: w}})
}

// Restore replaces the cluster's state with a backup, whose checksum it checks
// first. Keys revoked since the backup work again. Without force, a cluster that
// has keys is a ProblemConflict. It is not retried after a lost answer, since a
// second restore would undo what was written after the first.
func (c *Client) Restore(ctx context.Context, backup io.ReadSeeker, force bool) (*Restored, error) {
	if _, err := backup.Seek(0, io.SeekStart); err != nil {
		return nil, fmt.Errorf("read the backup: %w", err)
	}
	sum := newChecksum()
	size, err := io.Copy(sum, backup)
	if err != nil {
		return nil, fmt.Errorf("read the backup: %w", err)
	}
	if !sum.matches() {
		return nil, fmt.Errorf("the backup was not sent: %w", errChecksum)
	}
	r := call{method: http.MethodPost, path: v1("restore"), effect: writesOnce, upload: &upload{from: backup, size: size}}
	if force {
		r.query = url.Values{"force": {"true"}}
	}
	return fetch[Restored](ctx, c, r)
}

// checksum hashes all but the last 32 bytes written to it, and keeps those.
type checksum struct {
	hash   hash.Hash
	tail   []byte
	hashed bool
}

func newChecksum() *checksum { return &checksum{hash: sha256.New()} }

func (s *checksum) Write(p []byte) (int, error) {
	s.tail = append(s.tail, p...)
	if extra := len(s.tail) - sha256.Size; extra > 0 {
		s.hash.Write(s.tail[:extra])
		s.tail, s.hashed = append(s.tail[:0], s.tail[extra:]...), true
	}
	return len(p), nil
}

func (s *checksum) matches() bool { return s.hashed && bytes.Equal(s.hash.Sum(nil), s.tail) }

type download struct{ to io.Writer }

func (d *download) receive(node string, body io.Reader, watchdog *time.Timer, timeout time.Duration) *failure {
	sum, buf, started := newChecksum(), make([]byte, 64<<10), false
	to := io.MultiWriter(d.to, sum)
	for {
		n, err := body.Read(buf)
		if n > 0 {
			started = true
			watchdog.Stop() // a slow writer is not the node's silence
			if _, err := to.Write(buf[:n]); err != nil {
				return &failure{err: fmt.Errorf("write the backup: %w", err)}
			}
			watchdog.Reset(timeout)
		}
		switch {
		case err == io.EOF && sum.matches():
			return nil
		case err == io.EOF:
			return &failure{err: fmt.Errorf("the backup from %s: %w", node, errChecksum)}
		case err != nil:
			return &failure{err: fmt.Errorf("the backup from %s broke off: %w", node, err), transient: !started}
		}
	}
}

type upload struct {
	from io.ReadSeeker
	size int64
}

// attach makes the upload req's body. The transport may go on reading after
// the answer, so the function returned cuts it off from the caller's reader.
func (u *upload) attach(req *http.Request) (detach func()) {
	body := &uploadBody{from: u.from}
	req.Body, req.GetBody, req.ContentLength = body, nil, u.size
	req.Header.Set("Content-Type", "application/octet-stream")
	// A refusal then arrives as a Problem rather than as a broken pipe.
	req.Header.Set("Expect", "100-continue")
	return func() { _ = body.Close() }
}

type uploadBody struct {
	mu      sync.Mutex
	from    io.ReadSeeker // nil once closed
	rewound bool
}

func (b *uploadBody) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.from == nil {
		return 0, io.ErrClosedPipe
	}
	if !b.rewound {
		if _, err := b.from.Seek(0, io.SeekStart); err != nil {
			return 0, err
		}
		b.rewound = true
	}
	return b.from.Read(p)
}

func (b *uploadBody) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.from = nil
	return nil
}
