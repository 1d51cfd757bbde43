// Package client calls a Keytoll cluster, and guards net/http handlers with it.
// It imports only the standard library.
//
// An error that the API returned is a [*Problem]. A refused key is not an
// error but a [Decision].
//
// # Failover
//
// A call goes to the node that last worked. It moves to the next after a
// connection error, a timeout, or a 502, 503 or 504, within the bounds of
// [WithMaxAttempts] and [WithAttemptTimeout]. Redirects are never followed.
//
// An attempt whose answer is lost may still have taken effect. Each method says
// what a retry then does. A write that cannot be settled either way returns an
// [*UnknownOutcomeError].
package client

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
	"unicode"
)

const (
	// A decision may wait out an election, and a write a dead node's lease too.
	decisionTimeout = 5 * time.Second
	manageTimeout   = 20 * time.Second
	restoreTimeout  = 15 * time.Minute
	connectTimeout  = 2 * time.Second

	defaultRounds    = 5
	idleConnsPerNode = 128
)

// Client is a connection to one cluster. It is safe for concurrent use.
type Client struct {
	nodes          []string
	token          string
	http           *http.Client
	maxAttempts    int
	attemptTimeout time.Duration // zero: each kind of call has its own
	preferred      atomic.Int64  // index in nodes
}

// Option changes how a Client calls.
type Option func(*Client) error

// WithHTTPClient sends requests through a copy of hc, for TLS settings or
// tracing. The copy follows no redirects.
func WithHTTPClient(hc *http.Client) Option {
	return func(c *Client) error {
		if hc == nil {
			return errors.New("the HTTP client is nil")
		}
		c.http = new(*hc)
		return nil
	}
}

// WithMaxAttempts bounds the requests that one call sends. The default is five
// for each node; 1 turns retries off.
func WithMaxAttempts(n int) Option {
	return func(c *Client) error {
		if n < 1 {
			return fmt.Errorf("the most attempts must be 1 or more, not %d", n)
		}
		c.maxAttempts = n
		return nil
	}
}

// WithAttemptTimeout sets how long one node has to answer. The default is 5
// seconds for Verify, Limit and Ready, and 20 for the rest. Keep it above the
// cluster's lease for writes, which may wait that long. Restore has at least 15
// minutes. No attempt starts later than 30 seconds, or three timeouts if that is
// more, into a call; a deadline on the context ends the call sooner.
func WithAttemptTimeout(d time.Duration) Option {
	return func(c *Client) error {
		if d <= 0 {
			return fmt.Errorf("the attempt timeout must be positive, not %s", d)
		}
		c.attemptTimeout = d
		return nil
	}
}

// New returns a client for the nodes at urls, such as "http://10.0.0.1:8420".
// The token is the root credential or an operator key. New opens no connection.
func New(urls []string, token string, opts ...Option) (*Client, error) {
	if len(urls) == 0 {
		return nil, errors.New("no node address was given")
	}
	if strings.ContainsFunc(token, unicode.IsControl) {
		return nil, errors.New("the token holds a line break or another control character")
	}
	c := &Client{token: token, maxAttempts: defaultRounds * len(urls)}
	for i, raw := range urls {
		node, err := baseURL(raw)
		if err != nil {
			// The address may hold a password, so it is named by its place.
			return nil, fmt.Errorf("node address %d: %w", i+1, err)
		}
		c.nodes = append(c.nodes, node)
	}
	for _, opt := range opts {
		if err := opt(c); err != nil {
			return nil, err
		}
	}
	if c.http == nil {
		c.http = &http.Client{Transport: newTransport()}
	}
	// A redirect would carry the token and callers' keys somewhere else.
	c.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return c, nil
}

func baseURL(raw string) (string, error) {
	u, err := url.Parse(strings.TrimSpace(raw))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return "", errors.New("write it as http://HOST:PORT or https://HOST:PORT")
	}
	if u.User != nil || u.RawQuery != "" || u.ForceQuery || u.Fragment != "" {
		return "", errors.New("it must have no user name, query or fragment")
	}
	return strings.TrimRight(u.String(), "/"), nil
}

func newTransport() *http.Transport {
	return &http.Transport{
		Proxy:                 http.ProxyFromEnvironment,
		DialContext:           (&net.Dialer{Timeout: connectTimeout}).DialContext,
		ForceAttemptHTTP2:     true,
		MaxIdleConnsPerHost:   idleConnsPerNode,
		IdleConnTimeout:       50 * time.Second,
		TLSHandshakeTimeout:   2 * connectTimeout,
		ExpectContinueTimeout: time.Second,
	}
}
