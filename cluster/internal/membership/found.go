package membership

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/clock"
	"github.com/keytoll/keytoll/cluster/internal/consensus"
	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/cluster/internal/gossip"
	"github.com/keytoll/keytoll/cluster/internal/lifecycle"
	"github.com/keytoll/keytoll/cluster/internal/logs"
	"github.com/keytoll/keytoll/fsm"
)

const (
	seekEvery = 150 * time.Millisecond
	// aloneAfter is how long a node that may found a cluster by itself listens
	// first. If its disk was wiped, its old peers call within that time.
	aloneAfter = 2*rejoinEvery + 500*time.Millisecond
)

// seek returns once the node has a cluster.
func (f *Finder) seek(ctx context.Context, peers *Peers) error {
	var last []string
	var throttle logs.Throttle
	for began := time.Now(); ctx.Err() == nil && !f.hasCluster(); clock.Sleep(ctx, seekEvery) {
		if len(f.self.Raft.Members()) > 0 { // it founded one, and stopped before naming it
			return f.adopt(datadir.NewClusterID())
		}
		if f.mayFoundAlone(ctx) && !f.volunteers.Swap(true) {
			f.gossip.Announce()
		}
		f.hearFromAll(ctx)
		if err := f.checkNameIsFree(ctx, peers); err != nil {
			return err
		}

		founders := f.founders(time.Since(began))
		ids := make([]string, len(founders))
		for i, m := range founders {
			ids[i] = m.Node.ID
		}
		// Two rounds that agree keep two groups from founding at once.
		if len(ids) > 0 && ids[0] == f.self.ID && (slices.Equal(ids, last) || f.seeking.Alone) {
			return f.found(ctx, founders)
		}
		if last = ids; time.Since(began) > aloneAfter && !f.hasCluster() && throttle.Due("seek") {
			f.self.Log.Warn("not serving", "reason", f.Standing().Reason)
		}
	}
	return nil
}

// hearFromAll asks afresh, since founding must not rest on old news.
func (f *Finder) hearFromAll(ctx context.Context) {
	addresses := slices.Clone(f.seeking.Join)
	for _, m := range f.gossip.Members() {
		addresses = append(addresses, m.Node.Address)
	}
	if from := f.summoner(); from != "" {
		addresses = append(addresses, from)
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	f.gossip.Join(ctx, addresses, true)
}

func (f *Finder) mayFoundAlone(ctx context.Context) bool {
	s := &f.seeking
	return !s.NonVoter && s.Expect <= 1 && (len(s.Join) == 0 || s.Expect == 1 && f.gossip.IsSelf(ctx, s.Join[0]))
}

// founders lists, by id, the nodes that should found a cluster now, if any should.
func (f *Finder) founders(waited time.Duration) []gossip.Member {
	s := &f.seeking
	fresh, clustered := f.candidates()
	switch {
	case clustered || s.NonVoter:
		return nil
	case s.Expect > 1 && len(fresh) >= s.Expect:
		return fresh[:min(len(fresh), s.Expect, maxVoters)]
	case s.Expect > 1 || !s.Alone && waited < aloneAfter:
		return nil
	}
	// A first seed with several addresses makes several volunteers.
	goesFirst := func(m gossip.Member) bool { return m.Volunteer && m.Node.ID < f.self.ID }
	if f.volunteers.Load() && !slices.ContainsFunc(f.gossip.Members(), goesFirst) {
		return []gossip.Member{f.gossipSelf()}
	}
	return nil
}

// candidates lists the new nodes that expect what this one does, and reports
// whether any node in sight has a cluster already.
func (f *Finder) candidates() (fresh []gossip.Member, clustered bool) {
	names := map[string]bool{}
	clustered = f.summoner() != ""
	for _, m := range f.gossip.Members() {
		clustered = clustered || m.Node.Cluster != ""
		if name := datadir.NameOf(m.Node.ID); m.Expect == f.seeking.Expect && !m.NonVoter && !names[name] {
			names[name] = true
			fresh = append(fresh, m)
		}
	}
	return fresh, clustered
}

func (f *Finder) found(ctx context.Context, founders []gossip.Member) error {
	var members consensus.Members
	var names []string
	format := f.self.MaxFormat
	for _, m := range founders {
		format = min(format, m.Node.MaxFormat)
		members = append(members, consensus.Member{ID: m.Node.ID, Address: m.Node.Address})
		names = append(names, datadir.NameOf(m.Node.ID))
	}
	var first *fsm.Command
	if format > fsm.FirstFormat {
		first = &fsm.Command{RaiseFormat: format}
	}
	err := f.self.Raft.Found(ctx, members, first)
	if ctx.Err() != nil || errors.Is(err, consensus.ErrFounded) && f.hasCluster() {
		return nil // the node is stopping, or a cluster took it in first
	}
	if err != nil {
		return fmt.Errorf("founding the cluster: %w", err)
	}
	f.self.Log.Info("founding a cluster", "founders", names)
	return f.adopt(datadir.NewClusterID())
}

// checkNameIsFree refuses to join beside a live member of the same name.
func (f *Finder) checkNameIsFree(ctx context.Context, peers *Peers) error {
	name := datadir.NameOf(f.self.ID)
	for _, m := range f.gossip.Members() {
		if m.Node.ID == f.self.ID || m.Node.Cluster == "" || datadir.NameOf(m.Node.ID) != name || m.Node.Address == f.self.Address {
			continue
		}
		if s, err := peers.ping(ctx, m.Node.ID); err == nil && s.State != lifecycle.Removed {
			return fmt.Errorf("the name %q is already in use by a live node at %s; give this one another --name, or stop that one first", name, m.Node.Address)
		}
	}
	return nil
}

// Standing is the lease's standing, with the cause if that lies in the cluster.
func (f *Finder) Standing() lifecycle.Standing {
	s := f.self.Lease.Standing()
	switch {
	case s.State == lifecycle.Starting && !f.hasCluster():
		f.explainSeeking(&s)
	case (s.State == lifecycle.Starting || s.State == lifecycle.Lapsed) && f.self.Raft.Leader() == "":
		s.Reason = consensus.ErrNoLeader.Error()
	}
	return s
}

func (f *Finder) explainSeeking(s *lifecycle.Standing) {
	switch fresh, clustered := f.candidates(); {
	case clustered:
		s.Reason = "this node has found its cluster, and is waiting for the leader to take it in"
	case f.seeking.Expect > 1:
		s.Reason = fmt.Sprintf("this node is waiting for founders: it has found %d of the %d that --expect asks for", len(fresh), f.seeking.Expect)
	case len(f.seeking.Join) > 0:
		s.Reason = "this node has not found a cluster at the --join addresses; to found one, pass --expect as well"
	}
}
