package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

const (
	maxAnswerBytes  = 128 << 20
	maxProblemBytes = 64 << 10
)

// effect says what may follow an attempt whose answer was lost.
type effect int

const (
	reads      effect = iota // try again, and report only the last error
	writes                   // try again: twice is the same as once
	writesOnce               // stop: twice would do harm
)

// call is one use of a route, over all its attempts.
type call struct {
	method   string
	path     []string // unescaped segments
	query    url.Values
	in, out  any // the JSON bodies, where there are any
	effect   effect
	quick    bool // has a decision's timeout
	oneRound bool // asks each node at most once
	// answers429 makes that status an answer, unless it comes with a problem.
	answers429 bool

	// doneCode is the Problem that shows an earlier, unanswered attempt to have worked.
	doneCode       string
	idempotencyKey string
	attempt        int
	ifMatch        string

	upload   *upload
	download *download
	answered http.Header // of the latest answer

	target string
	body   []byte
}

// fetch runs a call whose answer is a T.
func fetch[T any](ctx context.Context, c *Client, r call) (*T, error) {
	out := new(T)
	r.out = out
	if err := c.do(ctx, &r); err != nil {
		return nil, err
	}
	return out, nil
}

func v1(segments ...string) []string { return append([]string{"v1"}, segments...) }

func (r *call) prepare(ctx context.Context) error {
	if etag, ok := ctx.Value(ifMatchKey{}).(string); ok && r.effect != reads {
		if etag == "" {
			return errors.New("the ETag to match is empty")
		}
		r.ifMatch, r.effect = etag, writesOnce // a second try would find it changed by the first
	}
	for _, segment := range r.path {
		switch segment {
		case "":
			// The shorter path would be another route.
			return errors.New("an id or a name is empty")
		case ".", "..":
			r.target += "/" + strings.Repeat("%2E", len(segment))
		default:
			r.target += "/" + url.PathEscape(segment)
		}
	}
	for name := range r.query {
		if r.query.Get(name) == "" {
			delete(r.query, name)
		}
	}
	if len(r.query) > 0 {
		r.target += "?" + r.query.Encode()
	}
	if r.in == nil {
		return nil
	}
	var body bytes.Buffer
	enc := json.NewEncoder(&body)
	enc.SetEscapeHTML(false) // metadata keeps its bytes, and so its size
	if err := enc.Encode(r.in); err != nil {
		return fmt.Errorf("encode the request: %w", err)
	}
	r.body = body.Bytes()
	return nil
}

// attempt asks one node once. It returns nil on success.
func (c *Client) attempt(ctx context.Context, node string, r *call, timeout time.Duration) *failure {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(timeout, func() { cancel(fmt.Errorf("no answer within %s", timeout)) })
	defer watchdog.Stop()
	if err := ctx.Err(); err != nil {
		return &failure{err: err, unsent: true}
	}

	// A transport that does not trace leaves both false, and so counts as having sent.
	var dialed, connected atomic.Bool
	req, err := c.request(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { dialed.Store(true) },
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	}), node, r)
	if err != nil {
		return &failure{err: err}
	}
	if r.upload != nil {
		defer r.upload.attach(req)()
	}
	resp, err := c.http.Do(req)
	if err != nil {
		if wrapped, ok := errors.AsType[*url.Error](err); ok {
			err = wrapped.Err
		}
		unsent := dialed.Load() && !connected.Load()
		return &failure{err: fmt.Errorf("%s: %w", node, err), transient: true, unsure: !unsent, unsent: unsent}
	}
	defer func() { _ = resp.Body.Close() }()
	r.answered = resp.Header

	switch {
	case r.answers429 && resp.StatusCode == http.StatusTooManyRequests && resp.Header.Get("Content-Type") == "application/json":
	case resp.StatusCode/100 != 2:
		return refusal(node, resp)
	case r.download != nil:
		return r.download.receive(node, resp.Body, watchdog, timeout)
	}
	if etag, ok := ctx.Value(keepETagKey{}).(*string); ok {
		*etag = resp.Header.Get("ETag")
	}
	return r.decode(node, resp)
}

func (c *Client) request(ctx context.Context, node string, r *call) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, r.method, node+r.target, bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	if r.body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if r.ifMatch != "" {
		req.Header.Set("If-Match", r.ifMatch)
	}
	if r.idempotencyKey != "" {
		req.Header.Set("Idempotency-Key", r.idempotencyKey)
		req.Header.Set("Idempotency-Attempt", strconv.Itoa(r.attempt))
		// Or net/http would replay the request by itself, under the same number.
		req.GetBody = nil
	}
	return req, nil
}

func (r *call) decode(node string, resp *http.Response) *failure {
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswerBytes+1))
	switch {
	case err != nil:
		return &failure{err: fmt.Errorf("%s: read the answer: %w", node, err), transient: true, unsure: true}
	case len(body) > maxAnswerBytes:
		err = fmt.Errorf("it is over %d MiB", maxAnswerBytes>>20)
	case r.out != nil:
		err = json.Unmarshal(body, r.out)
	case r.effect != reads && resp.StatusCode != http.StatusNoContent:
		// A sign-in page from some proxy must not pass for a revoke.
		err = fmt.Errorf("its status is %d, not 204", resp.StatusCode)
	}
	if err != nil {
		return &failure{err: fmt.Errorf("%s gave an answer that is not Keytoll's: %w", node, err), unsure: true}
	}
	return nil
}

// refusal reads an answer whose status is not 2xx.
func refusal(node string, resp *http.Response) *failure {
	status := resp.StatusCode
	f := &failure{
		transient: status == http.StatusBadGateway || status == http.StatusServiceUnavailable || status == http.StatusGatewayTimeout,
		unsure:    status >= http.StatusInternalServerError,
	}
	var p Problem
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxProblemBytes))
	switch {
	case status/100 == 3:
		f.err = fmt.Errorf("%s answered with a redirect (%d), which is never followed: use a node's own address", node, status)
	case err != nil || json.Unmarshal(body, &p) != nil || p.Code == "":
		f.err = fmt.Errorf("%s answered %d %s, and not as Keytoll would", node, status, http.StatusText(status))
	default:
		p.Status = status
		f.err = &p
		f.unsure = f.unsure && p.Code != ProblemUnavailable
	}
	return f
}
