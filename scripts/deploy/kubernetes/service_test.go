package kubernetes

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"
)

// serviceURL is never looked up, since serviceClient picks the address.
const serviceURL = "http://keytoll"

// serviceClient gives each new connection to a ready pod, as kube-proxy does.
// It never tries a second one.
func (c *cluster) serviceClient(keepAlive bool) *http.Client {
	dial := func(ctx context.Context, network, _ string) (net.Conn, error) {
		var endpoints []string
		c.mu.Lock()
		for _, p := range c.pods {
			if p.ready.Load() {
				endpoints = append(endpoints, p.api)
			}
		}
		c.mu.Unlock()
		if len(endpoints) == 0 {
			return nil, errors.New("the Service has no endpoints")
		}
		return new(net.Dialer).DialContext(ctx, network, endpoints[rand.N(len(endpoints))])
	}
	return &http.Client{Timeout: 15 * time.Second, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: !keepAlive}}
}

// send returns an answer's body, and an error unless it is a success.
func send(client *http.Client, method, url, token, body string) ([]byte, error) {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode/100 != 2 {
		err = fmt.Errorf("%s %s: %s %s", method, url, response.Status, text)
	}
	return text, err
}

// key counts the checks that it was sent in.
type key struct {
	ID     string
	Secret string `json:"key"`

	mu       sync.Mutex
	passed   int64
	failures []error
	slowest  time.Duration
}

// newKey makes a key whose limits are never reached. One node counts a rate
// limit for all, so that brings calls between the pods.
func (c *cluster) newKey() *key {
	k := new(key)
	c.admin(http.MethodPost, "/v1/keys", `{"limits": [
		{"name": "credits", "limit": 100000, "window": "total"}, {"name": "rate", "limit": 1000, "window": "1s"}]}`, k)
	return k
}

func (k *key) check(client *http.Client) {
	began := time.Now()
	_, err := send(client, http.MethodGet, serviceURL+"/v1/forward-auth/default", k.Secret, "")
	k.mu.Lock()
	defer k.mu.Unlock()
	k.slowest = max(k.slowest, time.Since(began))
	if err != nil {
		k.failures = append(k.failures, fmt.Errorf("at %s: %w", time.Now().UTC().Format(time.StampMilli), err))
	} else {
		k.passed++
	}
}

// underLoad checks a key through the Service while work runs. Half of the
// callers keep their connections, as gateways do. Go sends such a caller's GET
// again if the kept connection closes before any answer.
func (c *cluster) underLoad(k *key, work func()) {
	const callers, pause = 4, 20 * time.Millisecond
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	for i := range callers {
		wg.Go(func() {
			client := c.serviceClient(i%2 == 0)
			defer client.CloseIdleConnections()
			for ; ctx.Err() == nil; time.Sleep(pause) {
				k.check(client)
			}
		})
	}
	work()
}

// wantExactUsage fails the test unless every check passed, and was charged once.
func (c *cluster) wantExactUsage(k *key, least int64) {
	c.t.Helper()
	if len(k.failures) > 0 || k.passed < least {
		c.t.Fatalf("%d checks passed, and %d failed:\n%v", k.passed, len(k.failures), errors.Join(k.failures[:min(len(k.failures), 10)]...))
	}
	eventually(c.t, func() error {
		var seen struct{ Usage []struct{ Used, Lost int64 } }
		c.admin(http.MethodGet, "/v1/keys/"+k.ID, "", &seen)
		if u := seen.Usage[0]; u.Used != k.passed || u.Lost != 0 {
			return fmt.Errorf("%d checks passed, and the usage is %+v", k.passed, u)
		}
		return nil
	})
	c.t.Logf("all %d checks passed, and each was charged once; the slowest took %s", k.passed, k.slowest.Round(time.Millisecond))
}
