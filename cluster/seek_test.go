package cluster

import (
	"log/slog"
	"strings"
	"testing"
	"time"
)

// A seed that never answers makes each round of seeking last a second, in which
// the node may be taken in. The delays move that moment across the first warning.
func TestNodeThatHasJoinedDoesNotWarnThatItIsSeeking(t *testing.T) {
	for delay := time.Second; delay < 3*time.Second; delay += 200 * time.Millisecond {
		t.Run(delay.String(), func(t *testing.T) {
			onVirtualHosts(t, 3, Config{}, func(t *testing.T, c *virtualCluster) {
				gone, late, newcomer := c.add(), c.nodes[0], c.add()
				c.start(gone)
				c.kill(gone)
				c.stop(late)

				var log strings.Builder
				newcomer.config.Log = slog.New(slog.NewTextHandler(&log, nil))
				newcomer.config.Join = []string{gone.host.Address(), late.host.Address()}
				c.start(newcomer)
				time.Sleep(delay)
				c.start(late)
				c.awaitServing(newcomer)
				time.Sleep(2 * time.Second)
				c.stop(newcomer)
				if _, after, served := strings.Cut(log.String(), "msg=serving"); !served || strings.Contains(after, "not serving") {
					t.Errorf("the node logged:\n%s", &log)
				}
			})
		})
	}
}
