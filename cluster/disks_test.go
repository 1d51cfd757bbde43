package cluster

import (
	"errors"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/virtual"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

func syncsIn(d time.Duration) virtual.DiskFault { return virtual.DiskFault{Slow: d} }

// The leader and the followers sync an entry at the same time, and a commit needs both.
func TestARequestOnASmallLimitWaitsForOneSync(t *testing.T) {
	const sync = 40 * time.Millisecond
	for name, spoil := range map[string]func(*virtualCluster) (mend func()){
		"every disk is slow":        func(c *virtualCluster) func() { return c.spoilAll(syncsIn(sync)) },
		"only the leader's is slow": func(c *virtualCluster) func() { return c.leader().host.SpoilDisk(syncsIn(sync)) },
	} {
		t.Run(name, func(t *testing.T) {
			onVirtualHosts(t, 3, Config{}, func(t *testing.T, c *virtualCluster) {
				ids := c.smallKeys(2)
				defer spoil(c)()
				for i, n := range []*virtualNode{c.leader(), c.follower()} {
					var took []time.Duration
					for range 150 {
						time.Sleep(170 * time.Millisecond)
						began := time.Now()
						if outcome, _, err := n.decide(ids[i], 1); outcome != Admitted {
							t.Fatalf("outcome %d, and error %v", outcome, err)
						}
						took = append(took, time.Since(began))
					}
					// The slower ones have met a regular Settle.
					if slices.Sort(took); took[0]/sync != 1 || took[len(took)/2]/sync != 1 || !n.dir.Identity().WritesAhead {
						t.Errorf("with syncs of %s, the quickest took %s and the median %s", sync, took[0], took[len(took)/2])
					}
				}
			})
		})
	}
}

func TestASlowLeaderIsUnnoticed(t *testing.T) {
	for _, sync := range []time.Duration{300 * time.Millisecond, 1400 * time.Millisecond, time.Hour} {
		t.Run(sync.String(), func(t *testing.T) {
			onVirtualHosts(t, 3, Config{}, func(t *testing.T, c *virtualCluster) {
				slow := c.leader()
				stop := keepDeciding(c.without(slow), 50*time.Millisecond, c.smallKeys(10)...)
				mend := slow.host.SpoilDisk(syncsIn(sync))
				time.Sleep(20 * time.Second)
				slow.wantNotServing(t, "disk is too slow")
				if s := slow.Stats(); c.leader() == slow || !s.TooSlow || s.LogWrite < min(sync, time.Second) {
					t.Errorf("the slow node says %+v", s)
				}
				mend()
				c.awaitServing(slow)
				stop().wantNoFailure(t)
			})
		})
	}
}

func TestTheLeaderStays(t *testing.T) {
	for name, spoil := range map[string]func(*virtualCluster) (mend func()){
		"when all disks are slow":      func(c *virtualCluster) func() { return c.spoilAll(syncsIn(240 * time.Millisecond)) },
		"when all disks are very slow": func(c *virtualCluster) func() { return c.spoilAll(syncsIn(400 * time.Millisecond)) },
		"through a hiccup": func(c *virtualCluster) func() {
			time.AfterFunc(1800*time.Millisecond, c.leader().host.SpoilDisk(syncsIn(time.Hour)))
			return func() {}
		},
		"when it is slow and cannot be spared": func(c *virtualCluster) func() {
			c.kill(c.follower())
			time.Sleep(3 * time.Second)
			return c.leader().host.SpoilDisk(syncsIn(600 * time.Millisecond))
		},
		"when a follower dies": func(c *virtualCluster) func() {
			c.kill(c.follower())
			return func() {}
		},
	} {
		t.Run(name, func(t *testing.T) {
			onVirtualHosts(t, 3, Config{}, func(t *testing.T, c *virtualCluster) {
				ids, term := c.smallKeys(10), c.leader().Stats().Term
				defer spoil(c)()
				stop := keepDeciding(c.up(), 50*time.Millisecond, ids...)
				time.Sleep(30 * time.Second)
				if stop().wantNoFailure(t); c.leader().Stats().Term != term {
					t.Error("there was an election")
				}
			})
		})
	}
}

func (c *virtualCluster) spoilAll(f virtual.DiskFault) (mend func()) {
	var mends []func()
	for _, n := range c.nodes {
		mends = append(mends, n.host.SpoilDisk(f))
	}
	return func() {
		for _, mend := range mends {
			mend()
		}
	}
}

func TestAFollowerWithASlowishDiskKeepsUp(t *testing.T) {
	onVirtualHosts(t, 3, Config{}, func(t *testing.T, c *virtualCluster) {
		slow, ids := c.follower(), c.smallKeys(40)
		defer slow.host.SpoilDisk(syncsIn(200 * time.Millisecond))()
		stop := keepDeciding(c.nodes, 9*time.Millisecond, ids...)
		time.Sleep(15 * time.Second)
		if stop().wantNoFailure(t); slow.Stats().Lag > 200 {
			t.Errorf("it is %d entries behind", slow.Stats().Lag)
		}
	})
}

func TestNobodyWaitsForASlowFollower(t *testing.T) {
	onVirtualHosts(t, 3, Config{}, func(t *testing.T, c *virtualCluster) {
		spare := c.add()
		spare.config.NonVoter = true
		c.start(spare)
		c.createKey("k", credits(100_000))
		for _, slow := range []*virtualNode{c.follower(), spare} {
			c.awaitServing(c.nodes...)
			stop := keepDeciding([]*virtualNode{slow}, 10*time.Millisecond, "k")
			mend := slow.host.SpoilDisk(syncsIn(1000 * time.Millisecond))
			time.Sleep(2 * defaultLease)

			began := time.Now()
			c.createKey(slow.config.Name)
			if l := c.leader().ledger(t, "k"); time.Since(began) > 50*time.Millisecond || len(l.Held) > 0 || l.Used == 0 {
				t.Errorf("with %s slow, a write and a read took %s, and the ledger is %+v", slow.config.Name, time.Since(began), l)
			}
			stop()
			mend()
		}
	})
}

func TestAFullDiskLosesNoAllowance(t *testing.T) {
	for name, pick := range map[string]func(*virtualCluster) *virtualNode{"leader": (*virtualCluster).leader, "follower": (*virtualCluster).follower} {
		t.Run(name, func(t *testing.T) {
			onVirtualHosts(t, 3, Config{}, func(t *testing.T, c *virtualCluster) {
				full := pick(c)
				c.createKey("k", credits(1_000_000))
				stop := keepDeciding([]*virtualNode{full}, 5*time.Millisecond, "k")
				time.Sleep(3 * time.Second)
				full.host.SpoilDisk(virtual.DiskFault{Full: true})
				<-full.Failed()
				admitted := stop().admitted
				c.stop(full)
				if l := c.up()[0].ledger(t, "k"); l.Used != admitted || l.Lost != 0 || len(l.Held) > 0 {
					t.Errorf("%d passed, and the ledger is %+v", admitted, l)
				}
			})
		})
	}
}

func TestATermThatCannotBeSavedIsNoPanic(t *testing.T) {
	onVirtualHosts(t, 3, Config{}, func(t *testing.T, c *virtualCluster) {
		full := c.follower()
		c.kill(c.leader())
		full.host.SpoilDisk(virtual.DiskFault{Full: true}) // with no leader, its next write is a term
		if <-full.Failed(); !errors.Is(full.Err(), syscall.ENOSPC) {
			t.Errorf("it failed with %v", full.Err())
		}
		c.kill(full)
	})
}

func TestWhatAPausedNodeHoldsIsWithheldNotSpent(t *testing.T) {
	onVirtualHosts(t, 3, Config{}, func(t *testing.T, c *virtualCluster) {
		holder, asker := c.follower(), c.leader()
		c.createKey("k", credits(100_000))
		_, _, _ = holder.decide("k", 500)
		time.Sleep(time.Second)
		resume := holder.host.Pause()
		if outcome, rules, err := asker.decide("k", 99_500); outcome != QuotaExceeded || rules[0].Reason != limiter.Withheld {
			t.Errorf("outcome %d with %+v, and error %v", outcome, rules, err)
		}
		resume()
		time.Sleep(time.Second)
		if outcome, _, err := asker.decide("k", 99_500); outcome != Admitted {
			t.Errorf("once it is back, outcome %d and error %v", outcome, err)
		}
	})
}

func TestNodesTakeSnapshotsAtDifferentTimes(t *testing.T) {
	onVirtualHosts(t, 3, Config{SnapshotEntries: 300}, func(t *testing.T, c *virtualCluster) {
		var together, apart int
		for last := uint64(0); together+apart < 12; time.Sleep(time.Second) {
			var total uint64
			for _, n := range c.nodes {
				total += n.Stats().Snapshots
			}
			if total-last == uint64(len(c.nodes)) {
				together++
			} else if total > last {
				apart++
			}
			last = total
		}
		if together > apart/2 {
			t.Errorf("all took theirs in the same second %d times, and apart %d times", together, apart)
		}
	})
}

func TestANodeWhoseStateDiffersStopsServing(t *testing.T) {
	onVirtualHosts(t, 3, Config{CompareEvery: time.Minute}, func(t *testing.T, c *virtualCluster) {
		c.createKey("k")
		odd := c.leader()
		time.Sleep(90 * time.Second)
		if s := odd.Stats(); s.StatesDiffer || s.Diverged {
			t.Fatalf("equal states gave %+v", s)
		}

		odd.replica.State().Apply(odd.replica.Applied(), &fsm.Command{RevokeKey: "k"})
		stop := keepDeciding(c.without(odd), 100*time.Millisecond, "k")
		time.Sleep(time.Minute)
		stop().wantNoFailure(t)
		odd.wantNotServing(t, "differs from the majority")
		if s := c.leader().Stats(); c.leader() == odd || !s.StatesDiffer || s.Diverged || !odd.Stats().Diverged {
			t.Errorf("the leader says %+v", s)
		}

		c.stop(odd)
		if _, err := start(new(odd.config), odd.host.Boot()); err == nil {
			t.Fatal("it starts again on the same data")
		}
		odd.host.Wipe()
		c.start(odd)
		c.awaitServing(odd)
	})
}

func TestAWriteDoesNotKeepAFailedNodeFromStopping(t *testing.T) {
	onVirtualHosts(t, 3, Config{}, func(t *testing.T, c *virtualCluster) {
		n := c.follower()
		defer n.host.SpoilDisk(virtual.DiskFault{Full: true})()
		began := time.Now()
		_, err := n.Write(t.Context(), createBy("root", "k"))
		if n.Err() == nil || !errors.Is(err, ErrOutcomeUnknown) || time.Since(began) > time.Second {
			t.Errorf("after %s the write got %v, and the node has failed with %v", time.Since(began), err, n.Err())
		}
		c.kill(n)
	})
}
