package raftnet

import "github.com/hashicorp/raft"

// Consumer implements raft.Transport.
func (t *Transport) Consumer() <-chan raft.RPC { return t.incoming }

// receive passes calls on to Raft until the transport closes.
func (t *Transport) receive() {
	for {
		select {
		case rpc := <-t.NetworkTransport.Consumer():
			switch req := rpc.Command.(type) {
			case *raft.AppendEntriesRequest:
				skipApplied(req, t.applied())
			case *raft.InstallSnapshotRequest:
				rpc = t.guardSnapshot(rpc, req.LastLogIndex)
			}
			select {
			case t.incoming <- rpc:
			case <-t.stream.ctx.Done():
				return
			}
		case <-t.stream.ctx.Done():
			return
		}
	}
}

// skipApplied takes out of a request what this node has applied. Those entries
// are committed, so they match the leader's. Raft would look for them in its log,
// and if a snapshot has taken their place, refuse the request for ever.
func skipApplied(req *raft.AppendEntriesRequest, applied uint64) {
	if req.PrevLogEntry > applied {
		return
	}
	// The request vouches for nothing past its own end.
	req.LeaderCommitIndex = min(req.LeaderCommitIndex, req.PrevLogEntry+uint64(len(req.Entries)))
	req.Entries = req.Entries[min(applied-req.PrevLogEntry, uint64(len(req.Entries))):]
	req.PrevLogEntry, req.PrevLogTerm = 0, 0 // nothing to compare
}
