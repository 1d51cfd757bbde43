//go:build faults

package faults

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/faults/internal/history"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

var httpClient = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: 32}}

// subject is a key or an owner.
type subject struct {
	name, path string
	secret     string // empty for an owner
	owner      *subject
	limited    bool
}

// recorder makes calls, each once and to one node, and writes down how they ended.
type recorder struct {
	now func() time.Duration

	mu  sync.Mutex
	ops []history.Op
}

func (r *recorder) add(o history.Op) history.Op {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ops = append(r.ops, o)
	return o
}

// call fills in an op's times and outcome. The body of a success goes to answer.
func call[T any](r *recorder, n *testbed.Node, o history.Op, method, path, body string, answer *T) history.Op {
	o.Node, o.Start = n.Name, r.now()
	status, text, err := send(method, n.URL()+path, body)
	o.End = r.now()

	var problem client.Problem
	switch failure, _ := errors.AsType[*net.OpError](err); {
	case failure != nil && failure.Op == "dial":
		o.Outcome = history.NotSent
	case err != nil:
		o.Outcome, o.Detail = history.Unknown, err.Error()
	case status == http.StatusNoContent, status < 300 && json.Unmarshal(text, answer) == nil:
		o.Outcome = history.OK
	default:
		_ = json.Unmarshal(text, &problem) // anything else has no code, and is unexpected
		o.Outcome, o.Detail = outcomeOf(problem.Code), problem.Detail
		if o.Outcome == history.Unexpected {
			o.Detail = fmt.Sprintf("%d %s", status, text)
		}
	}
	return o
}

func send(method, url, body string) (int, []byte, error) {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	request.Header.Set("Authorization", "Bearer "+testbed.RootToken)
	response, err := httpClient.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, text, err
}

// outcomeOf takes the code of a decision or of a problem.
func outcomeOf(code string) history.Outcome {
	switch code {
	case client.CodeValid:
		return history.OK
	case client.CodeRevoked, client.ProblemConflict:
		return history.Revoked
	case client.CodeQuotaExceeded:
		return history.OverQuota
	case client.CodeNotFound:
		return history.NotFound
	case client.ProblemUnavailable:
		return history.Unavailable
	case client.ProblemOutcomeUnknown:
		return history.Unknown
	}
	return history.Unexpected
}

// credits have no window, so a run may cross midnight.
func credits(limit int64) string {
	if limit == 0 {
		return `"limits": []`
	}
	return fmt.Sprintf(`"limits": [{"name": "credits", "limit": %d, "window": "total"}]`, limit)
}

// stateOf reads a key's record, or an owner's, which has some of the same fields.
func stateOf(k *client.Key) *history.State {
	s := &history.State{Revoked: k.RevokedAt != nil}
	if len(k.Limits) > 0 {
		s.Limit = k.Limits[0].Limit
	}
	if k.Name != nil {
		s.Label, _ = strconv.ParseInt(*k.Name, 10, 64) // any other name then fits no write
	}
	return s
}

// createKey returns nil unless the key was acknowledged, since its secret is then unknown.
func (r *recorder) createKey(n *testbed.Node, name string, limit int64, owner *subject) *subject {
	body := credits(limit)
	if owner != nil {
		body += fmt.Sprintf(`, "owner": %q`, owner.name)
	}
	var k client.IssuedKey
	o := call(r, n, history.Op{Kind: history.Create, Subject: name, Value: limit}, http.MethodPost, "/v1/keys", "{"+body+"}", &k)
	if r.add(o).Outcome != history.OK {
		return nil
	}
	return &subject{name: name, path: "/v1/keys/" + k.ID, secret: k.Secret, owner: owner, limited: limit > 0}
}

func (r *recorder) createOwner(n *testbed.Node, name string, limit int64) *subject {
	s := &subject{name: name, path: "/v1/keyspaces/default/owners/" + name, limited: true}
	if r.write(n, s, history.Create, limit).Outcome != history.OK {
		return nil
	}
	return s
}

func (r *recorder) write(n *testbed.Node, s *subject, k history.Kind, value int64) history.Op {
	method, body := http.MethodPatch, "{"+credits(value)+"}"
	switch {
	case s.secret == "":
		method = http.MethodPut
	case k == history.SetLabel:
		body = fmt.Sprintf(`{"name": "%d"}`, value)
	case k == history.Revoke:
		method, body = http.MethodDelete, ""
	}
	var record client.Key
	o := call(r, n, history.Op{Kind: k, Subject: s.name, Value: value}, method, s.path, body, &record)
	if o.Outcome == history.OK && method == http.MethodPatch {
		o.Saw = stateOf(&record)
	}
	return r.add(o)
}

func (r *recorder) verify(n *testbed.Node, key *subject, cost int64) history.Op {
	var d client.Decision
	body := fmt.Sprintf(`{"key": %q, "cost": %d}`, key.secret, cost)
	o := call(r, n, history.Op{Kind: history.Verify, Subject: key.name, Value: cost}, http.MethodPost, "/v1/verify", body, &d)
	if o.Outcome == history.OK {
		o.Outcome = outcomeOf(d.Code)
	}
	var own, shared history.State
	for _, limit := range d.Limits {
		if limit.Shared {
			shared.Limit = limit.Limit
		} else {
			own.Limit = limit.Limit
		}
	}
	reachedLimits := o.Outcome == history.OK || o.Outcome == history.OverQuota
	if reachedLimits {
		o.Saw = &own
	}
	if owners := o; key.owner != nil {
		if owners.Subject, owners.Shared = key.owner.name, true; reachedLimits {
			owners.Saw = &shared
		}
		r.add(owners)
	}
	return r.add(o)
}

// read is not recorded, since the caller keeps only its last.
func (r *recorder) read(n *testbed.Node, s *subject) (history.Op, []client.Usage) {
	var record client.Key
	o := call(r, n, history.Op{Kind: history.Read, Subject: s.name}, http.MethodGet, s.path, "", &record)
	o.Saw = stateOf(&record)
	return o, record.Usage
}
