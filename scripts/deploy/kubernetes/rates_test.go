package kubernetes

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"
)

// withSpentRates uses up some rate limits, and fails the test if one lets a check
// pass while work runs. Their counts are in memory, so the pods must hand them on.
func (c *cluster) withSpentRates(work func()) {
	const enoughForEachPod = 12
	keys, client := make([]key, enoughForEachPod), c.serviceClient(false)
	for i := range keys {
		c.admin(http.MethodPost, "/v1/keys", `{"limits": [{"name": "hourly", "limit": 1, "window": "1h"}]}`, &keys[i])
		keys[i].check(client)
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for i := 0; ctx.Err() == nil; i++ {
			keys[i%len(keys)].check(client)
			time.Sleep(10 * time.Millisecond)
		}
	}()
	defer func() {
		cancel()
		<-done
		for i := range keys {
			keys[i].wantPassedOnce(c.t)
		}
	}()
	work()
}

func (k *key) wantPassedOnce(t *testing.T) {
	if k.passed != 1 || len(k.failures) == 0 {
		t.Errorf("a limit of 1 an hour passed %d checks, and refused %d", k.passed, len(k.failures))
	}
	for _, err := range k.failures {
		if !strings.Contains(err.Error(), "429 Too Many Requests") {
			t.Error(err)
			return
		}
	}
}
