//go:build faults

package faults

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/faults/internal/lab"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const tooSlow = "disk is too slow"

// newDefaultRig has the default lease, and the default distance between snapshots.
func newDefaultRig(t *testing.T, nodes int, prepare ...func(*rig)) *rig {
	return newRig(t, testbed.Options{Nodes: nodes, Flags: []string{"--snapshot-entries", "32768"}}, defaultLease, prepare...)
}

func slowDisk(target lab.Target, sync time.Duration) lab.Fault {
	return lab.Fault{Kind: lab.SlowDisk, Target: target, Size: float64(sync-fastestSync) / float64(slowestSync-fastestSync)}
}

func since(start time.Time) time.Duration { return time.Since(start).Round(time.Millisecond) }

func credits(limit int) string {
	return fmt.Sprintf(`{"limits": [{"name": "credits", "limit": %d, "window": "total"}]}`, limit)
}

// awaitRetreat waits until a slow node says why it does not serve, and a peer sees it without a lease.
func awaitRetreat(t *testing.T, slow, peer *testbed.Node) {
	t.Helper()
	testbed.Eventually(t, func() error {
		if r := slow.Send(http.MethodGet, "/readyz", ""); r.Status != http.StatusServiceUnavailable || !strings.Contains(r.Body, tooSlow) {
			return fmt.Errorf("%s's /readyz is %s", slow.Name, r)
		}
		if m := peer.Member(slow.Name); m.Serving || m.LeaseLeftMs > 0 {
			return fmt.Errorf("%s sees %+v", peer.Name, m)
		}
		return nil
	})
}

func TestSlowLeaderStepsAside(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]lab.Fault{
		"hung":  {Kind: lab.HungDisk, Target: lab.Leader},
		"700ms": slowDisk(lab.Leader, 700*time.Millisecond),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newDefaultRig(t, 3)
			var from, to time.Duration
			l.MustPass(l.Round(*seed, func(*lab.Traffic) {
				time.Sleep(time.Second)
				from = l.Elapsed()
				repair, began := l.Inject(fault), time.Now()
				slow, healthy := l.hosts[l.Last].Node, l.Without(l.Last)
				testbed.Eventually(t, func() error {
					if !slices.ContainsFunc(healthy, func(n *lab.Node) bool { leads, _ := l.Leads(n); return leads }) {
						return fmt.Errorf("no other node than %s leads", slow.Name)
					}
					return nil
				})
				t.Logf("another node led after %s", since(began))
				awaitRetreat(t, slow, l.hosts[healthy[0]].Node)
				t.Logf("the slow node had no lease, and said why, after %s", since(began))
				status := testbed.Run(t, []string{"KEYTOLL_URL=" + l.hosts[healthy[0]].URL(), "KEYTOLL_TOKEN=" + testbed.RootToken}, "status")
				if !strings.Contains(status.Out, tooSlow) {
					t.Errorf("keytoll status gives no reason: %+v", status)
				}
				time.Sleep(2*l.Lease - time.Since(began)) // past every lease from before the fault

				repair()
				repaired := time.Now()
				l.AwaitHealth()
				t.Logf("it served again %s after its disk came back", since(repaired))
				to = l.Elapsed()
			}))
			l.MustPass(l.History.CheckUnnoticed(l.Last.Name, from, to))
			l.MustPass(l.Totals.CheckTraffic(l.Faults()))
			t.Logf("the slowest decision on a healthy node took %s", slowestDecision(l.History, l.Last.Name))
		})
	}
}

// Each request on a limit under 200 goes through the log, so the follower has
// far more entries to store than it has time for syncs.
func TestSlowFollowerKeepsUp(t *testing.T) {
	t.Parallel()
	const perSecond, seconds, limit = 330, 12, 198
	const requests = perSecond * seconds
	l := newDefaultRig(t, 3)
	leader := l.cluster.Leader()
	secrets := make([]string, requests/limit)
	for i := range secrets {
		secrets[i] = leader.CreateKey(credits(limit)).Secret
	}
	l.Inject(slowDisk(lab.Follower, 120*time.Millisecond))
	slow := l.hosts[l.Last].Node

	const lastIndex = "keytoll_raft_last_index"
	first, began := leader.Metric(lastIndex), time.Now()
	replies := make([]testbed.Reply, requests)
	var furthest float64
	var wg sync.WaitGroup
	for i := range requests {
		time.Sleep(time.Until(began.Add(time.Duration(i) * time.Second / perSecond)))
		wg.Go(func() { replies[i] = l.cluster.Nodes[i%len(l.Nodes)].Check(secrets[i%len(secrets)]) })
		if i%perSecond == 0 {
			furthest = max(furthest, leader.Metric(lastIndex)-slow.Metric(lastIndex))
			if err := slow.Ready(); err != nil {
				t.Error(err)
			}
		}
	}
	wg.Wait()
	t.Logf("%d requests in %s made %v entries; the follower was at most %v behind", requests, since(began), leader.Metric(lastIndex)-first, furthest)
	if failed := slices.DeleteFunc(replies, func(r testbed.Reply) bool { return r.Status == http.StatusOK }); len(failed) > 0 {
		t.Errorf("%d requests failed, such as with %s", len(failed), failed[0])
	}
}

func TestSlowNodeIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	t.Run("follower", func(t *testing.T) {
		t.Parallel()
		l := newDefaultRig(t, 3)
		slowDownBeside(l, l.nodeOf(l.cluster.Follower()))
	})
	t.Run("non-voter", func(t *testing.T) {
		t.Parallel()
		const voters = 3
		l := newDefaultRig(t, voters+1, func(r *rig) {
			r.cluster.Each(func(n *testbed.Node) { n.Expect = voters })
			last := r.cluster.Nodes[voters]
			r.Nodes[voters].NonVoter, last.Expect, last.Flags = true, 0, append(last.Flags, "--non-voter")
		})
		slowDownBeside(l, l.Nodes[voters])
	})
}

// slowDownBeside times writes and reads of usage on the leader, while another node syncs in 0.5 s.
func slowDownBeside(l *rig, n *lab.Node) {
	t, leader, slow := l.t, l.cluster.Leader(), l.hosts[n].Node
	key := leader.CreateKey(credits(1_000_000))
	used := holdAllowance(t, slow, key.Secret)
	// probe keeps the slowest times, until it is done.
	probe := func(when string, done func() bool) (usage client.Usage) {
		var write, read time.Duration
		for deadline, more := time.Now().Add(testbed.Patience), true; more; time.Sleep(20 * time.Millisecond) {
			more = !done() && time.Now().Before(deadline)
			began := time.Now()
			leader.CreateKey("{}")
			write, began = max(write, since(began)), time.Now()
			usage = leader.Key(key.ID).Usage[0]
			read = max(read, since(began))
		}
		t.Logf("%s, a write took at most %s and a read of usage %s", when, write, read)
		return usage
	}
	after := func(d time.Duration) func() bool {
		end := time.Now().Add(d)
		return func() bool { return time.Now().After(end) }
	}
	probe("before", after(time.Second))

	repair, began := l.injectInto(n, slowDisk(lab.Same, 500*time.Millisecond)), time.Now()
	probe("until it stepped back", func() bool { return slow.Ready() != nil })
	awaitRetreat(t, slow, leader)
	t.Logf("it had no lease after %s", since(began))
	leaseIsOver := after(l.Lease)
	usage := probe("from then on", func() bool {
		if m := leader.Member(slow.Name); m.Serving || m.LeaseLeftMs > 0 {
			t.Fatalf("it has a lease again, though its disk is as slow: %+v", m)
		}
		return leaseIsOver()
	})
	if usage.Used != used || usage.Lost != 0 {
		t.Errorf("usage is %+v, after %d were admitted", usage, used)
	}
	// This fits only if the slow node has handed its allowance back.
	if d := leader.Verify(client.VerifyRequest{Key: key.Secret, Cost: new(usage.Limit - used)}); !d.Valid {
		t.Errorf("the rest of the credits cannot be spent: %+v", d)
	}

	repair()
	repaired := time.Now()
	l.AwaitHealth()
	t.Logf("it served again %s after its disk came back", since(repaired))
}

// The leader and a follower write an entry at the same time. Bolt alone syncs twice for it.
// If only the leader's disk is slow, the follower's copy must not be enough.
func TestASmallLimitWaitsForOneSync(t *testing.T) {
	t.Parallel()
	const sync = 100 * time.Millisecond
	for _, tc := range []struct {
		format, want int
		slow         lab.Target
	}{{2, 2, lab.Everyone}, {testbed.LatestFormat, 1, lab.Everyone}, {testbed.LatestFormat, 1, lab.Leader}} {
		format, want := tc.format, tc.want
		t.Run(fmt.Sprint("format ", format, " ", tc.slow), func(t *testing.T) {
			l := newRig(t, testbed.Options{Flags: []string{"--max-format", fmt.Sprint(format)}}, defaultLease)
			if format > 2 {
				l.cluster.Each((*testbed.Node).AwaitWritingAhead)
			}
			n := l.cluster.Follower()
			secret := n.CreateKey(credits(199)).Secret
			defer l.Inject(slowDisk(tc.slow, sync))()
			quickest := time.Hour // the others have met a regular Settle, or a busy machine
			for turn := 0; turn < 5 || turn < 100 && int(quickest/sync) > want; turn++ {
				began := time.Now()
				if r := n.Check(secret); r.Status != http.StatusOK {
					t.Fatal(r)
				}
				quickest = min(quickest, since(began))
				time.Sleep(time.Duration(turn%7) * sync * 2 / 3) // an even pace can fall in step with those Settles
			}
			if t.Logf("with syncs of %s, a request took %s", sync, quickest); int(quickest/sync) != want {
				t.Errorf("want %d syncs in a row", want)
			}
		})
	}
}

func TestSlowDisksEverywhereChangeNothing(t *testing.T) {
	t.Parallel()
	const term = "keytoll_raft_term"
	l := newDefaultRig(t, 3)
	leader := l.cluster.Leader()
	before := leader.Metric(term)
	var from, to time.Duration
	l.MustPass(l.Round(*seed, func(*lab.Traffic) {
		from = l.Elapsed()
		repair := l.Inject(slowDisk(lab.Everyone, 240*time.Millisecond))
		for ; l.Elapsed() < from+3*l.Lease; time.Sleep(100 * time.Millisecond) {
			for _, n := range l.cluster.Nodes {
				if err := n.Ready(); err != nil {
					t.Fatal(err)
				}
			}
		}
		repair()
		to = l.Elapsed()
	}))
	l.MustPass(l.History.CheckUnnoticed("no node", from, to))
	l.MustPass(l.Totals.CheckTraffic(l.Faults()))
	if now := l.cluster.Leader(); now != leader || now.Metric(term) != before {
		t.Errorf("%s led in term %v, and now %s does in term %v", leader.Name, before, now.Name, now.Metric(term))
	}
	t.Logf("the slowest decision took %s", slowestDecision(l.History, ""))
}
