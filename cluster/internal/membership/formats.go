package membership

import (
	"context"
	"fmt"
	"strings"

	"github.com/keytoll/keytoll/cluster/internal/consensus"
	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/fsm"
)

// checkFormat refuses a new node that could not read the log.
func (s *Self) checkFormat(id string, maxFormat int) error {
	if format, known := s.Replica.State().Format(), max(maxFormat, fsm.FirstFormat); known < format {
		return fmt.Errorf("the cluster is at format %d, and node %s goes up to %d; upgrade that node, or start it without --max-format", format, datadir.NameOf(id), known)
	}
	return nil
}

// usableFormat is the latest that a member is known to take. One that is down
// may be on its way back to an older release.
func (p *Peers) usableFormat(m consensus.Member) int {
	if known := p.Get(m.ID); !known.Down {
		return max(known.MaxFormat, fsm.FirstFormat)
	}
	return fsm.FirstFormat
}

func (p *Peers) commonFormat() int {
	common := p.self.MaxFormat
	for _, m := range p.self.Raft.Members() {
		common = min(common, p.usableFormat(m))
	}
	return common
}

// RequireFormat returns nil if the cluster has a format. Otherwise it names the members in the way.
func (p *Peers) RequireFormat(format int) *fsm.Fault {
	has := p.self.Replica.State().Format()
	if format <= has {
		return nil
	}
	var names []string
	for _, m := range p.self.Raft.Members() {
		if p.usableFormat(m) < format {
			names = append(names, m.Name())
		}
	}
	mend := "it is about to rise, so try again in a moment"
	if len(names) > 0 {
		mend = fmt.Sprintf("upgrade %s, and see that each is up and has no --max-format, or remove it", strings.Join(names, ", "))
	}
	return fsm.Faultf(fsm.FaultUpgradePending, "this needs format %d and the cluster is at %d, so nothing was changed; %s", format, has, mend)
}

// raiseFormat runs between the steward's other changes, so no older node is added meanwhile.
func (s *Steward) raiseFormat(ctx context.Context) error {
	has := s.self.Replica.State().Format()
	if has >= s.self.MaxFormat || s.peers.commonFormat() <= has {
		return nil
	}
	s.peers.PingAll(ctx) // there is no way back, so do not rest on old news
	to := s.peers.commonFormat()
	if to <= has || ctx.Err() != nil {
		return ctx.Err()
	}
	_, _, err := s.committer.Commit(ctx, &fsm.Command{RaiseFormat: to}, consensus.ChangeTimeout)
	return err
}
