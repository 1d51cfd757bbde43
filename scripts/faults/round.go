//go:build faults

package faults

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/faults/internal/history"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// round runs faults under traffic on new keys, and checks what the clients saw.
// Short rounds keep the bound on what is withheld tight, since each crash widens it.
func (l *lab) round(seed uint64, faults func(*traffic)) []history.Violation {
	tr := l.startTraffic(seed)
	h := &history.History{Lease: l.lease, Usage: map[string]history.Usage{}}
	l.history, l.crashes = h, nil
	l.note("round %d", l.rounds)
	defer func() { // also if the cluster never recovers
		tr.stop()
		tr.recorder.mu.Lock()
		defer tr.recorder.mu.Unlock()
		h.Ops, h.Crashes = slices.Clone(tr.ops), l.crashes
	}()

	faults(tr)
	l.awaitHealth()
	tr.finish()
	for _, n := range l.Nodes {
		tr.read(n, tr.owner) // makes the node report what it has spent
	}
	for _, s := range tr.subjects {
		testbed.Eventually(l.t, func() error { return l.drain(tr, s, h) })
	}
	l.compareStates()

	h.Ops, h.Crashes = tr.ops, l.crashes
	l.totals.Add(h)
	return h.Check(testbed.Patience)
}

// drain spends what is left of a subject's quota, and records its last state and usage.
func (l *lab) drain(tr *traffic, s *subject, h *history.History) error {
	reader, payer := oneOf(tr.random, l.Nodes...), s
	if s == tr.owner {
		payer = tr.subjects[slices.IndexFunc(tr.subjects, func(k *subject) bool { return k.owner == s && !k.limited })]
	}
	read, usage := tr.read(reader, s)
	if read.Outcome != history.OK || s.limited && len(usage) == 0 {
		return errors.New(read.String())
	}
	// Its owner's quota is drained first, and then stands in a key's way.
	drainable := s.limited && s.owner == nil && !read.Saw.Revoked
	if drainable {
		if left := usage[0].Remaining; left > 0 {
			// The last units go one by one, as they would in real traffic.
			o := tr.verify(reader, payer, max(left-1, 1))
			return fmt.Errorf("%d are left after %s", left, o)
		}
		for _, n := range l.Nodes {
			if o := tr.verify(n, payer, 1); o.Outcome != history.OverQuota {
				return fmt.Errorf("nothing is left, yet %s", o)
			}
		}
	}
	tr.add(read)
	if s.limited {
		h.Usage[s.name] = history.Usage{Limit: usage[0].Limit, Used: usage[0].Used, Lost: usage[0].Lost, Drained: drainable}
	}
	return nil
}

// compareStates asks again if a node did not answer, but never after two hashes differed.
func (l *lab) compareStates() {
	testbed.Eventually(l.t, func() error {
		var check client.Check
		r := l.Nodes[0].Admin(http.MethodPost, "/v1/cluster/check", "")
		if json.Unmarshal([]byte(r.Body), &check) != nil || len(check.Members) != len(l.Nodes) {
			return fmt.Errorf("comparing the states: %s", r)
		}
		hashes := map[string]bool{}
		for _, m := range check.Members {
			if m.Hash != "" {
				hashes[m.Hash] = true
			}
		}
		if len(hashes) > 1 {
			l.t.Fatalf("the nodes' states differ: %s", r)
		}
		if !check.Same {
			return fmt.Errorf("comparing the states: %s", r)
		}
		return nil
	})
}

// mustPass ends the test if a round broke a promise.
func (l *lab) mustPass(violations []history.Violation) {
	l.t.Helper()
	for _, v := range violations {
		l.t.Error(v)
	}
	if l.t.Failed() {
		l.t.FailNow()
	}
}

func (l *lab) faultCount() (count int) {
	for _, n := range l.injected {
		count += n
	}
	return count
}

func (l *lab) report() {
	l.t.Helper()
	l.t.Logf("%d faults in %d rounds and %s: %v", l.faultCount(), l.rounds, l.now().Round(time.Second), l.injected)
	l.t.Logf("the longest wait for a healthy cluster was %s", l.slowestRecovery.Round(10*time.Millisecond))
	l.t.Log(&l.totals)
}

// keepEvidence saves what it takes to study a failure, which no seed replays exactly.
func (l *lab) keepEvidence() {
	if !l.t.Failed() {
		return
	}
	dir, err := os.MkdirTemp("", "keytoll-faults-")
	if err != nil {
		l.t.Log(err)
		return
	}
	recorded, err := json.MarshalIndent(l.history, "", "\t")
	files := map[string]string{"history.json": string(recorded), "timeline.txt": strings.Join(l.timeline, "\n") + "\n"}
	for _, n := range l.Nodes {
		files[n.Name+".log"] = n.Log()
	}
	for name, text := range files {
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	if err != nil {
		l.t.Log(err)
	}
	const mostShown = 40
	l.t.Logf("the history and the logs are in %s; the last events were:\n%s", dir, strings.Join(l.timeline[max(len(l.timeline)-mostShown, 0):], "\n"))
}
