package selfservice

import (
	"log/slog"
	"net/netip"
	"sync"
	"time"
)

const (
	// logRefusalEvery is for each reason, so that a flood of one cannot hide another.
	logRefusalEvery = 10 * time.Second
	// maxReasons is far more than there are, since reasons quote nothing from a request.
	maxReasons = 64
)

// refusalLog tells the operator why session tokens are refused, which some
// APIs' answers do not say. The zero value is ready.
type refusalLog struct {
	mu      sync.Mutex
	reasons map[string]refusals
}

type refusals struct {
	loggedAt time.Time
	unlogged int
}

func (l *refusalLog) note(to *slog.Logger, reason error, api string, client netip.Addr) {
	if count := l.due(reason.Error()); count > 0 {
		to.Warn("refused a session token", "reason", reason.Error(), "api", api, "client", client.String(), "count", count)
	}
}

// due returns how many refusals a line would stand for, or 0 if it is too soon for one.
func (l *refusalLog) due(reason string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	r, known := l.reasons[reason]
	if l.reasons == nil || !known && len(l.reasons) >= maxReasons {
		l.reasons = map[string]refusals{}
	}
	if r.unlogged++; time.Since(r.loggedAt) < logRefusalEvery {
		l.reasons[reason] = r
		return 0
	}
	l.reasons[reason] = refusals{loggedAt: time.Now()}
	return r.unlogged
}
