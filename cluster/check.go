package cluster

import (
	"context"

	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/cluster/internal/lifecycle"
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
	var hashes []StateHash
	for _, a := range n.replicas.Hashes(ctx, index) {
		hashes = append(hashes, StateHash{Name: a.Name(), Hash: a.Hash, Err: a.Err})
	}
	return index, hashes, nil
}

// distrust stops a node whose state differs from serving, now and after a restart.
func (n *Node) distrust() {
	why := lifecycle.Diverged.Standing()
	if !n.holder.Halt(why) {
		return
	}
	n.config.Log.Error("not serving", "reason", why.Reason)
	if _, err := n.dir.Update(func(id *datadir.Identity) { id.Diverged = true }); err != nil {
		n.failure.fail(err)
	}
}
