package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

var browser = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: customers * callersEach}}

// customer counts its own tokens, to hold its statement against.
type customer struct {
	name, secret    string
	calls, received atomic.Int64
}

// spend calls until the budget is gone.
func (c *customer) spend(ctx context.Context, url string) {
	for ctx.Err() == nil && c.call(ctx, url) {
		time.Sleep(100 * time.Millisecond)
	}
}

// call reports whether another is worth making.
func (c *customer) call(ctx context.Context, url string) bool {
	asked := fmt.Sprintf(`{"model": "toy", "messages": [{"role": "user", "content": "Hello"}], "stream": %t}`, c.calls.Add(1)%2 == 0)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url+"/v1/chat/completions", strings.NewReader(asked))
	if err != nil {
		return false
	}
	request.Header.Set("Authorization", "Bearer "+c.secret)
	response, err := browser.Do(request)
	if err != nil {
		return true
	}
	defer func() { _ = response.Body.Close() }()
	body, _ := io.ReadAll(response.Body) // what came before a failure counts too
	if response.StatusCode == http.StatusOK {
		c.received.Add(int64(bytes.Count(body, []byte(word))))
	}
	// A refusal that only running requests cause asks for a few seconds. A spent budget asks for the rest of the month.
	wait, _ := strconv.Atoi(response.Header.Get("Retry-After"))
	return wait < 10
}
