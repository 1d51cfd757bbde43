package cluster

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// testNode is a real node, on a real socket and disk, whose calendar can be set.
type testNode struct {
	*Node
	offset atomic.Int64
}

func (n *testNode) shift(d time.Duration) { n.offset.Add(int64(d)) }

// startNodes starts one node for each offset from the system's clock, each in its own time zone.
func startNodes(t *testing.T, offsets ...time.Duration) []*testNode {
	t.Helper()
	var nodes []*testNode
	var seeds []string
	for i, offset := range offsets {
		n, zone := new(testNode), time.FixedZone("", (i-1)*9*3600)
		n.shift(offset)
		var err error
		n.Node, err = Start(Config{
			Name: fmt.Sprint("n", i+1), DataDir: t.TempDir(), Listen: "127.0.0.1:0", Join: seeds, Expect: len(offsets),
			Secret: strings.Repeat("s", minSecret), Log: slog.New(slog.NewTextHandler(t.Output(), nil)),
			Calendar: func() time.Time { return time.Now().Add(time.Duration(n.offset.Load())).In(zone) },
		})
		if err != nil {
			t.Fatal(err)
		}
		nodes, seeds = append(nodes, n), append(seeds, n.Address())
	}
	t.Cleanup(func() {
		var wg sync.WaitGroup
		for _, n := range nodes {
			wg.Go(func() {
				if err := n.Stop(); err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
	})
	awaitServing(t, nodes...)
	return nodes
}

func eventually(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if err := check(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func awaitServing(t *testing.T, nodes ...*testNode) {
	t.Helper()
	for _, n := range nodes {
		eventually(t, func() error {
			_, err := n.View()
			return err
		})
	}
}

func (n *testNode) createKey(t *testing.T, id string, size int64) {
	t.Helper()
	k := fsm.Key{ID: id, Hash: fsm.HashSecret(id), Keyspace: fsm.DefaultKeyspace, Limits: []limiter.Limit{{Name: "daily", Size: size, Window: limiter.Day}}}
	if _, err := n.Write(t.Context(), &fsm.Command{CreateKey: &fsm.CreateKey{Key: k}}); err != nil {
		t.Fatal(err)
	}
}

// spend asks once for a key. It also returns the day that the node took it to be.
func (n *testNode) spend(t *testing.T, id string) (admitted bool, day int32) {
	t.Helper()
	var claim Claim
	for {
		v, err := n.View()
		if err != nil {
			t.Fatal(err)
		}
		k := v.State.Key(id)
		rules, _ := v.State.Policy().Rules(nil, k, v.Now.UnixMs)
		outcome, err := v.Spend(t.Context(), &claim, k, rules, 1)
		if err != nil {
			t.Fatal(err)
		}
		if outcome != Waited {
			return outcome == Admitted, rules[0].Period
		}
	}
}

// drain spends over the nodes in turn until each has refused, and counts what passed.
func drain(t *testing.T, id string, nodes ...*testNode) (passed int) {
	t.Helper()
	for before := -1; before != passed; {
		before = passed
		for _, n := range nodes {
			if admitted, _ := n.spend(t, id); admitted {
				passed++
			}
		}
	}
	return passed
}
