package settle

import (
	"context"
	"sync"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/lifecycle"
	"github.com/keytoll/keytoll/cluster/internal/wire"
)

// flushPatience is how long a read of usage waits for one node.
const flushPatience = 2 * time.Second

var callFlush = wire.Method[struct{}, uint64]("flush")

// FlushAll makes the nodes with a lease settle, and waits until this node's
// state has their reports. A node that is late is as good as unreachable.
func (l *Loop) FlushAll(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, flushPatience)
	defer cancel()
	var wg sync.WaitGroup
	for _, other := range l.config.Watch.Running(l.config.Clock.Now()) {
		if other.Node == l.config.ID {
			continue
		}
		wg.Go(func() {
			if index, err := callFlush.Call(ctx, l.config.Calls, other.Node, &struct{}{}); err == nil {
				_ = l.config.Replica.Await(ctx, index)
			}
		})
	}
	_, _ = l.flush(ctx, nil)
	wg.Wait()
}

// flush reports this node's counters, and returns an index that has them.
func (l *Loop) flush(ctx context.Context, _ *struct{}) (uint64, error) {
	if state := l.config.Holder.Standing().State; state != lifecycle.Serving && state != lifecycle.Lapsed {
		return l.config.Replica.Applied(), nil // the loop may not be listening
	}
	ctx, cancel := context.WithTimeout(ctx, flushPatience)
	defer cancel()
	done := make(chan struct{})
	select {
	case l.flushes <- done:
	case <-ctx.Done():
	}
	select {
	case <-done:
		return l.config.Replica.Applied(), nil
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}
