package main

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/keytoll/keytoll/api"
	"github.com/keytoll/keytoll/cluster"
)

// node is a cluster member with its API.
type node struct {
	cluster *cluster.Node
	api     *api.Server
	log     *slog.Logger
}

func startNode(clusterConfig cluster.Config, apiConfig api.Config) (_ *node, err error) {
	n := &node{log: clusterConfig.Log}
	if n.api, err = api.Listen(apiConfig); err != nil {
		return nil, err
	}
	if n.cluster, err = cluster.Start(clusterConfig); err != nil {
		n.api.Close()
		return nil, err
	}
	if err := n.api.Serve(n.cluster); err != nil {
		return nil, errors.Join(err, n.stop())
	}
	return n, nil
}

// runUntil serves until ctx ends or the node fails, and then stops it.
func (n *node) runUntil(ctx context.Context, drain time.Duration) (err error) {
	select {
	case <-ctx.Done():
		n.log.Info("stopping")
		n.api.Drain()
		time.Sleep(drain)
	case <-n.cluster.Failed():
		err = n.cluster.Err()
	case err = <-n.api.Failed():
	}
	if err = errors.Join(err, n.stop()); err != nil {
		n.log.Error("stopped", "error", err)
	} else {
		n.log.Info("stopped")
	}
	return err
}

// stop finishes the requests first, so that the last Settle has them all.
func (n *node) stop() error {
	n.api.Close()
	return n.cluster.Stop()
}
