package raftnet

import (
	"cmp"
	"errors"
	"io"
	"slices"

	"github.com/hashicorp/raft"
)

var errAbstains = errors.New("this node does not want to lead")

// Abstain silences this node as a leader and as a candidate. It still follows,
// and votes. Raft's own transfer would not do, since it needs the main loop.
func (t *Transport) Abstain(abstains bool) (was bool) { return t.abstains.Swap(abstains) }

// Abstains reports what Abstain last set.
func (t *Transport) Abstains() bool { return t.abstains.Load() }

// Anoint has the heir with the longest log stand for election now. Without
// that, the followers would first wait to be sure that their leader is gone.
func (t *Transport) Anoint(heirs []raft.ServerID) error {
	stored := func(id raft.ServerID) uint64 {
		if f := t.followers[id]; f != nil {
			return f.notice.PrevLogEntry
		}
		return 0
	}
	t.mu.Lock()
	heir := slices.MaxFunc(heirs, func(a, b raft.ServerID) int { return cmp.Compare(stored(a), stored(b)) })
	t.mu.Unlock()
	request := &raft.TimeoutNowRequest{RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax}}
	return t.TimeoutNow(heir, "", request, new(raft.TimeoutNowResponse))
}

// InstallSnapshot implements raft.Transport.
func (t *Transport) InstallSnapshot(id raft.ServerID, to raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
	if t.abstains.Load() {
		return errAbstains
	}
	return t.NetworkTransport.InstallSnapshot(id, to, req, resp, data)
}
