package raftnet

import "github.com/hashicorp/raft"

const (
	// RaftBatch is the most entries that Raft itself puts in a request.
	RaftBatch = 32
	// batchBytes crosses a slow link and reaches a slow disk well within ioTimeout.
	batchBytes = 4 << 20
	// entryBytes is about what an entry takes beside its data.
	entryBytes = 256
)

// fit cuts a request down to batchBytes, or fills it up from the log. A follower
// syncs once for each request, so with a fixed number of entries a slow disk falls
// behind for good. Raft reads from the request how far the follower has come.
func (t *Transport) fit(to raft.ServerID, req *raft.AppendEntriesRequest) {
	size := 0
	for i, e := range req.Entries {
		if size += len(e.Data) + entryBytes; size > batchBytes && i > 0 {
			req.Entries = req.Entries[:i]
			return
		}
	}
	if len(req.Entries) < RaftBatch {
		return
	}
	filled := req.Entries
	for {
		e, ok := t.entry(filled[len(filled)-1].Index + 1)
		if !ok || size+len(e.Data)+entryBytes > batchBytes {
			break
		}
		filled, size = append(filled, e), size+len(e.Data)+entryBytes
	}
	// If this node has lost the lead meanwhile, the log may be another leader's.
	if t.leads(req.Term, to) {
		req.Entries = filled
	}
}
