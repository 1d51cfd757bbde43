package raftnet

import "github.com/hashicorp/raft"

// follower is what the leader knows that one follower has.
type follower struct {
	// notice is an AppendEntries without entries, placed just after the last
	// one that the follower stored. Its commit index is the highest sent so far.
	notice  raft.AppendEntriesRequest
	sending bool
}

// Committed tells followers that an index is committed. Raft would tell them
// with the next entry, and a node cannot answer a waiting request until it knows.
//
// The notice is a message that Raft itself could have sent in that term: it
// claims no more than the follower is known to have stored from this leader.
func (t *Transport) Committed(index uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.committed = max(t.committed, index)
	for id, f := range t.followers {
		t.notify(id, f)
	}
}

func (t *Transport) matched(id raft.ServerID, req *raft.AppendEntriesRequest) {
	notice := *req
	notice.Entries = nil
	if n := len(req.Entries); n > 0 {
		notice.PrevLogEntry, notice.PrevLogTerm = req.Entries[n-1].Index, req.Entries[n-1].Term
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.followers[id]
	if f == nil {
		f = &follower{}
		t.followers[id] = f
	}
	notice.LeaderCommitIndex = max(min(req.LeaderCommitIndex, notice.PrevLogEntry), f.notice.LeaderCommitIndex)
	f.notice = notice
	t.notify(id, f)
}

// notify sends a follower's notice if it has news, one at a time.
func (t *Transport) notify(id raft.ServerID, f *follower) {
	commit := min(t.committed, f.notice.PrevLogEntry)
	if f.sending || commit <= f.notice.LeaderCommitIndex {
		return
	}
	f.sending, f.notice.LeaderCommitIndex = true, commit
	notice := f.notice
	go func() { // ends with its connection
		// A notice from a past term would make a follower think that its leader is alive.
		leads := t.leads(notice.Term, id)
		if leads {
			_ = t.NetworkTransport.AppendEntries(id, "", &notice, new(raft.AppendEntriesResponse)) // Raft's own timer is the fallback
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		f.sending = false
		if leads {
			t.notify(id, f)
		} else if f.notice.Term == notice.Term {
			delete(t.followers, id)
		}
	}()
}
