package cluster

import (
	"fmt"
	"testing"
	"time"

	"github.com/keytoll/keytoll/limiter"
)

// A node may return at any moment of its peers' dials to its old address.
func TestRateCountsSurviveARollingRestartAtNewAddresses(t *testing.T) {
	for away := 300 * time.Millisecond; away < 5*time.Second; away += 700 * time.Millisecond {
		t.Run(away.String(), func(t *testing.T) {
			onVirtualHosts(t, 3, Config{}, func(t *testing.T, c *virtualCluster) {
				const keys = 12
				var ids []string
				for i := range keys {
					ids = append(ids, fmt.Sprint("k", i))
					c.createKey(ids[i], limiter.Limit{Name: "hourly", Size: 1, Window: 3600})
				}
				var admitted int64
				for _, n := range c.nodes {
					stop := keepDeciding(c.without(n), 10*time.Millisecond, ids...)
					time.Sleep(time.Second)
					c.stop(n)
					n.host = n.host.Move()
					time.Sleep(away)
					c.start(n)
					c.awaitServing(n)
					time.Sleep(3 * time.Second)
					l := stop()
					if admitted += l.admitted; l.failure != nil {
						t.Error(l.failure)
					}
				}
				if admitted != keys {
					t.Errorf("%d passed, want %d", admitted, keys)
				}
			})
		})
	}
}
