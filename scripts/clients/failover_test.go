//go:build clients

package clients

import (
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// testLeaderDeath wants every request admitted, and counted exactly once.
func testLeaderDeath(t *testing.T, r *rig, apps []app) {
	const callersPerApp, beforeAndAfter = 3, 15
	admin := r.cluster.Client()
	keys, passed := make([]*client.IssuedKey, len(apps)), make([]atomic.Int64, len(apps))
	var callers sync.WaitGroup
	var stop atomic.Bool
	defer callers.Wait()
	defer stop.Store(true)
	for i, a := range apps {
		keys[i] = testCase{Used: map[string]int64{}}.createKey(t, admin)
		v, s := visit{t: t, key: keys[i], url: a.url + "/held"}, step{Query: "waitMs=20&last=3", Status: http.StatusOK}
		for range callersPerApp {
			callers.Go(func() {
				for !stop.Load() {
					if err := v.judge(s, v.send(s)); err != nil {
						t.Errorf("%s: %v", a.name, err)
						return
					}
					passed[i].Add(1)
				}
			})
		}
	}
	awaitTraffic := func() {
		goals := make([]int64, len(apps))
		for i := range goals {
			goals[i] = passed[i].Load() + beforeAndAfter
		}
		testbed.Eventually(t, func() error {
			for i, a := range apps {
				if passed[i].Load() < goals[i] && !t.Failed() {
					return errors.New(a.name + " passes too few requests")
				}
			}
			return nil
		})
	}
	awaitTraffic()
	r.cluster.Leader().Kill()
	awaitTraffic()
	stop.Store(true)
	callers.Wait()
	for i, a := range apps {
		n := passed[i].Load()
		t.Logf("%s passed %d requests", a.name, n)
		awaitUsage(t, admin, keys[i].ID, map[string]int64{"requests": n, "tokens": 3 * n})
	}
}

func testNoNodes(t *testing.T, r *rig, apps []app) {
	for _, n := range r.cluster.Nodes {
		if n.Running() {
			n.Kill()
		}
	}
	s := step{Status: http.StatusServiceUnavailable, Code: client.ProblemUnavailable, Headers: map[string]string{"Retry-After": "1"}}
	for _, a := range apps {
		t.Run(a.name, func(t *testing.T) {
			t.Parallel()
			v := visit{t: t, key: &client.IssuedKey{Secret: "kt_any"}, url: a.url + "/plain"}
			if err := v.judge(s, v.send(s)); err != nil {
				t.Error(err)
			}
		})
	}
}
