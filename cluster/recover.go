package cluster

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/cluster/internal/logs"
	"github.com/keytoll/keytoll/fsm"
)

// Recovered describes the state that Recover kept.
type Recovered struct {
	Name   string
	Keys   int
	AsOfMs int64
}

// Recover makes a stopped node the only member of a new cluster with its data.
// Changes that the node had not received are undone. The old members can never
// join the new cluster with their data, so the two histories cannot mix.
func Recover(dataDir, name string) (Recovered, error) {
	log := logs.ForRaft(slog.Default())
	dir, err := datadir.OpenExisting(dataDir, name, log)
	if err != nil {
		return Recovered{}, err
	}
	defer func() { _ = dir.Close() }() // everything is synced as it is written

	id := dir.Identity().ID
	if dir.Identity().Cluster == "" {
		return Recovered{}, fmt.Errorf("the node in %s never joined a cluster, so there is nothing to recover", dataDir)
	}
	var failure error
	r := newReplica(func(*fsm.Command, *fsm.Result) {}, func(err error) { failure = err })
	_, nowhere := raft.NewInmemTransport("")
	config := raftConfig(id, defaultLease, log)

	// Read first: nothing may change unless all of the data is usable.
	if err := replay(dir, r); err != nil || failure != nil {
		return Recovered{}, fmt.Errorf("cannot read the data in %s: %w", dataDir, errors.Join(failure, err))
	}
	if r.state.Load().IsRemoved(id) {
		return Recovered{}, errors.New("this node was removed from its cluster; recover another, or restore a backup")
	}
	if _, err := dir.Update(func(id *datadir.Identity) { id.Cluster = datadir.NewClusterID() }); err != nil {
		return Recovered{}, err
	}
	r.state.Store(fsm.New())
	alone := raft.Configuration{Servers: []raft.Server{{ID: raft.ServerID(id), Address: serverAddress(id, "")}}}
	if err := raft.RecoverCluster(config, r, dir.Log, dir.Log, dir.Snapshots, nowhere, alone); err != nil {
		return Recovered{}, fmt.Errorf("recovering %s: %w", dataDir, err)
	}
	state := r.state.Load()
	return Recovered{Name: datadir.NameOf(id), Keys: state.Stats().Keys, AsOfMs: state.TakenAtMs()}, nil
}

// replay loads the latest snapshot and all of the log after it.
func replay(dir *datadir.Dir, r *replica) error {
	snapshots, err := dir.Snapshots.List()
	if err != nil {
		return err
	}
	var index uint64
	if len(snapshots) > 0 {
		meta, data, err := dir.Snapshots.Open(snapshots[0].ID)
		if err != nil {
			return err
		}
		if err := errors.Join(r.Restore(data), data.Close()); err != nil {
			return err
		}
		index = meta.Index
	}
	last, err := dir.Log.LastIndex()
	for index++; err == nil && index <= last; index++ {
		var entry raft.Log
		if err = dir.Log.GetLog(index, &entry); err == nil && entry.Type == raft.LogCommand {
			r.Apply(&entry)
		}
	}
	return err
}
