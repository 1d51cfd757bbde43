package cluster

import (
	"context"
	"sync"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/wire"
)

// flushPatience is how long a read of usage waits for one node.
const flushPatience = 2 * time.Second

var callFlush = wire.Method[struct{}, uint64]("flush")

// Sync makes the reachable nodes settle, and returns a view whose usage has
// every request that they had answered.
func (n *Node) Sync(ctx context.Context) (View, error) {
	view, err := n.AwaitView(ctx)
	if err != nil {
		return view, err
	}
	waiting, cancel := context.WithTimeout(ctx, flushPatience)
	defer cancel()

	var wg sync.WaitGroup
	for _, l := range n.leases.running(view.Now) {
		if l.node == n.id {
			continue
		}
		wg.Go(func() {
			if index, err := callFlush.Call(waiting, n.calls, l.node, &struct{}{}); err == nil {
				_ = n.replica.await(waiting, index) // a node that is late is as good as unreachable
			}
		})
	}
	_, _ = n.flush(waiting, nil)
	wg.Wait()
	return n.AwaitView(ctx)
}

// flush reports this node's counters, and returns an index that has them.
func (n *Node) flush(ctx context.Context, _ *struct{}) (uint64, error) {
	if n.lease.Load() == nil {
		return n.replica.applied.Load(), nil
	}
	ctx, cancel := context.WithTimeout(ctx, flushPatience)
	defer cancel()
	done := make(chan struct{})
	select {
	case n.settler.flushes <- done:
	case <-ctx.Done():
	}
	select {
	case <-done:
		return n.replica.applied.Load(), nil
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}
