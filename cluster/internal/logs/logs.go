// Package logs brings the libraries' logs into slog, and keeps a fault that
// repeats many times a second from drowning everything else.
package logs

import (
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

const (
	quietFor  = 30 * time.Second
	maxTopics = 1024
)

// Throttle logs a topic at most once in a while. The zero value is ready.
type Throttle struct {
	mu   sync.Mutex
	last map[string]time.Time
}

// Due reports whether the topic may be logged now.
func (t *Throttle) Due(topic string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.last[topic]) < quietFor {
		return false
	}
	if t.last == nil || len(t.last) >= maxTopics {
		t.last = map[string]time.Time{}
	}
	t.last[topic] = time.Now()
	return true
}

// ForRaft returns a logger for hashicorp/raft. Its routine messages are debug
// level here, since the node logs what they mean.
func ForRaft(to *slog.Logger) hclog.Logger {
	logger := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	logger.RegisterSink(&raftSink{to: to.With("part", "raft")})
	return logger
}

type raftSink struct {
	to       *slog.Logger
	throttle Throttle
}

func (s *raftSink) Accept(_ string, level hclog.Level, msg string, args ...any) {
	at := slog.LevelDebug
	if level >= hclog.Warn {
		at = slog.LevelWarn
	}
	if !s.to.Enabled(context.Background(), at) || at == slog.LevelWarn && !s.throttle.Due(msg) {
		return
	}
	for i, arg := range args {
		if f, ok := arg.(hclog.Format); ok && len(f) > 0 {
			args[i] = fmt.Sprintf(fmt.Sprint(f[0]), f[1:]...)
		} else {
			args[i] = fmt.Sprint(arg)
		}
	}
	s.to.Log(context.Background(), at, msg, args...)
}

// ForGossip returns a logger for memberlist. All of it is debug level: no
// promise rests on gossip, and refused peers are logged where they connect.
func ForGossip(to *slog.Logger) *log.Logger {
	return log.New(gossipWriter{to.With("part", "gossip")}, "", 0)
}

type gossipWriter struct{ to *slog.Logger }

func (w gossipWriter) Write(line []byte) (int, error) {
	w.to.Debug(strings.TrimSpace(string(line)))
	return len(line), nil
}
