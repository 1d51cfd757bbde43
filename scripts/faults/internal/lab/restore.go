package lab

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/faults/internal/history"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// Backup takes a backup of a healthy cluster while no call is running, so that
// the history knows just what is in it. It returns what restores it: that
// returns at once, and keeps trying under whatever faults come next.
func (tr *Traffic) Backup() (restore func()) {
	l := tr.lab
	l.AwaitHealth()
	tr.finish()
	time.Sleep(l.Lease) // for refunds that are on their way
	var backup []byte
	testbed.Eventually(l.t, func() error {
		status, text, err := l.Nodes[0].Send(http.MethodGet, "/v1/backup", "")
		if backup = text; status != http.StatusOK {
			return fmt.Errorf("taking a backup: %s", describe(status, text, err))
		}
		return nil
	})
	takenAt := l.Elapsed()
	tr.start()

	return func() {
		l.note("restore")
		l.count(Restore)
		ailment, done := l.ail(Restore, l.Nodes), make(chan time.Duration, 1)
		go func() { done <- tr.restore(string(backup), takenAt) }()
		tr.awaitRestore = func() {
			if ailment.Repaired = <-done; ailment.Repaired == 0 {
				l.t.Fatal("no node would restore the backup")
			}
		}
	}
}

// restore returns when it was acknowledged, or 0 if it never was.
func (tr *Traffic) restore(backup string, takenAt time.Duration) time.Duration {
	const mostTries, pause = 400, 300 * time.Millisecond
	l, r := tr.lab, history.Restore{TakenAt: takenAt}
	for try := 0; try < mostTries && l.t.Context().Err() == nil; try++ {
		start := l.Elapsed()
		status, text, err := l.Nodes[try%len(l.Nodes)].Send(http.MethodPost, "/v1/restore?force=true", backup)
		var problem client.Problem
		_ = json.Unmarshal(text, &problem) // without a code, it may have applied
		if r.Start == 0 && !errors.Is(err, ErrNotSent) && problem.Code != client.ProblemUnavailable {
			r.Start = start
		}
		if status == http.StatusOK {
			r.End = l.Elapsed()
			tr.recorder.mu.Lock()
			defer tr.recorder.mu.Unlock()
			tr.restored = &r
			return r.End
		}
		time.Sleep(pause)
	}
	return 0
}
