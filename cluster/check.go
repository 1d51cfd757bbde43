package cluster

import (
	"context"

	"github.com/keytoll/keytoll/fsm"
)

// StateHash is one member's answer to Check.
type StateHash struct {
	Name string
	Hash fsm.Hash
	Err  error
}

// Check has every member hash its whole state at one log index, which it returns.
func (n *Node) Check(ctx context.Context, by fsm.Actor) (uint64, []StateHash, error) {
	index, result, err := n.writer.Commit(ctx, &fsm.Command{Actor: by, Mark: true}, commitTimeout)
	if err != nil {
		return 0, nil, n.explain(err)
	}
	if result.Fault != nil {
		return 0, nil, result.Fault
	}
	members := n.peers.Present()
	ids := make([]string, len(members))
	for i, m := range members {
		ids[i] = m.ID
	}
	hashes := make([]StateHash, len(members))
	for i, a := range n.replicas.Hashes(ctx, index, ids) {
		hashes[i] = StateHash{Name: members[i].Name(), Hash: a.Hash, Err: a.Err}
	}
	return index, hashes, nil
}
