package raftnet

import (
	"errors"
	"io"

	"github.com/hashicorp/raft"
)

var errAbstains = errors.New("this node does not want to lead")

// Abstain silences this node as a leader and as a candidate. It still follows,
// and votes. Raft's own transfer would not do, since it needs the main loop.
func (t *Transport) Abstain(abstains bool) (was bool) { return t.abstains.Swap(abstains) }

// Abstains reports what Abstain last set.
func (t *Transport) Abstains() bool { return t.abstains.Load() }

// Stored is the last index that a follower is known to have from this node.
func (t *Transport) Stored(id raft.ServerID) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if f := t.followers[id]; f != nil {
		return f.notice.PrevLogEntry
	}
	return 0
}

// Anoint has a follower stand for election now. If it does not hear, this node
// goes on leading or, if it abstains, the followers miss its heartbeats.
func (t *Transport) Anoint(heir raft.ServerID) {
	request := &raft.TimeoutNowRequest{RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax}}
	_ = t.TimeoutNow(heir, "", request, new(raft.TimeoutNowResponse))
}

// InstallSnapshot implements raft.Transport.
func (t *Transport) InstallSnapshot(id raft.ServerID, to raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
	if t.abstains.Load() {
		return errAbstains
	}
	return t.NetworkTransport.InstallSnapshot(id, to, req, resp, data)
}
