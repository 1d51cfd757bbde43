package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/cluster/internal/gossip"
	"github.com/keytoll/keytoll/cluster/internal/wire"
)

const (
	seekEvery   = 150 * time.Millisecond
	rejoinEvery = time.Second
	// aloneAfter is how long a node that may found a cluster by itself listens
	// first. If its disk was wiped, its old peers call within that time.
	aloneAfter = 2*rejoinEvery + 500*time.Millisecond
)

// host answers for the node at the cluster port.
type host struct{ *Node }

func (h host) Self() wire.Self {
	return wire.Self{Cluster: h.dir.Identity().Cluster, ID: h.id, Address: h.address, Starts: h.starts}
}

// Admit makes a new node part of the first cluster that speaks Raft to it by its id.
func (h host) Admit(hello wire.Hello) error {
	h.book.Note(hello.From)
	if hello.Kind != wire.Raft {
		return nil
	}
	if hello.From.Cluster == "" {
		return errors.New("a node without a cluster cannot speak Raft")
	}
	return h.adopt(hello.From.Cluster)
}

// summons is a call from a cluster that knew an earlier node of this name at this address.
type summons struct {
	from string
	at   time.Time
}

// Missed is how a wiped node hears of its cluster when no seed leads there.
// Gossip will not say for many seconds: it takes the old node for alive.
func (h host) Missed(hello wire.Hello) {
	if hello.From.Cluster != "" && datadir.NameOf(hello.To) == h.config.Name {
		h.summoned.Store(&summons{from: hello.From.Address, at: time.Now()})
	}
}

// summoner returns the address of a member that has just called for this node's former self, or "".
func (n *Node) summoner() string {
	if s := n.summoned.Load(); s != nil && time.Since(s.at) < 2*aloneAfter {
		return s.from
	}
	return ""
}

func (n *Node) adopt(cluster string) (err error) {
	identity := n.dir.Identity()
	if identity.Cluster == "" {
		identity, err = n.dir.Update(func(id *datadir.Identity) {
			if id.Cluster == "" {
				id.Cluster = cluster
			}
		})
	}
	if err == nil && identity.Cluster != cluster {
		err = errors.New("this node has joined another cluster")
	}
	return err
}

func (n *Node) gossipSelf() gossip.Member {
	return gossip.Member{
		Node: host{n}.Self(), Version: n.config.Version,
		Expect: n.config.Expect, NonVoter: n.config.NonVoter, Volunteer: n.volunteers.Load(),
	}
}

// discover finds or founds the node's cluster, and then keeps knocking on the
// doors of absent members: memberlist gives up on them after half a minute.
func (n *Node) discover(ctx context.Context) {
	if err := n.seek(ctx); err != nil {
		n.fail(err)
		return
	}
	n.gossip.Announce()
	for ctx.Err() == nil {
		addresses := slices.Clone(n.config.Join)
		for _, m := range n.members() {
			addresses = append(addresses, n.addressOf(m.id))
		}
		knock, cancel := context.WithTimeout(ctx, rejoinEvery)
		n.gossip.Join(knock, addresses, false)
		<-knock.Done()
		cancel()
	}
}

// seek returns once the node has a cluster.
func (n *Node) seek(ctx context.Context) error {
	var last []string
	for began := time.Now(); ctx.Err() == nil && n.dir.Identity().Cluster == ""; sleep(ctx, seekEvery) {
		if len(n.members()) > 0 { // it founded one, and stopped before naming it
			return n.adopt(datadir.NewClusterID())
		}
		if n.mayFoundAlone(ctx) && !n.volunteers.Swap(true) {
			n.gossip.Announce()
		}
		// Hear from everyone afresh, since founding must not rest on old news.
		addresses := slices.Clone(n.config.Join)
		for _, m := range n.gossip.Members() {
			addresses = append(addresses, m.Node.Address)
		}
		if from := n.summoner(); from != "" {
			addresses = append(addresses, from)
		}
		round, cancel := context.WithTimeout(ctx, time.Second)
		n.gossip.Join(round, addresses, true)
		cancel()
		if err := n.checkNameIsFree(ctx); err != nil {
			return err
		}

		founders := n.founders(time.Since(began))
		ids := make([]string, len(founders))
		for i, m := range founders {
			ids[i] = m.Node.ID
		}
		// Two rounds that agree keep two groups from founding at once.
		if len(ids) > 0 && ids[0] == n.id && (slices.Equal(ids, last) || n.config.Secret == "") {
			return n.found(founders)
		}
		if last = ids; time.Since(began) > aloneAfter && n.throttle.Due("seek") {
			n.log.Warn("not serving", "reason", n.whyNotJoined().Error())
		}
	}
	return nil
}

func (n *Node) mayFoundAlone(ctx context.Context) bool {
	c := &n.config
	return !c.NonVoter && c.Expect <= 1 && (len(c.Join) == 0 || c.Expect == 1 && n.gossip.IsSelf(ctx, c.Join[0]))
}

// founders lists, by id, the nodes that should found a cluster now, if any should.
func (n *Node) founders(waited time.Duration) []gossip.Member {
	c := &n.config
	fresh, clustered := n.candidates()
	switch {
	case clustered || c.NonVoter:
		return nil
	case c.Expect > 1 && len(fresh) >= c.Expect:
		return fresh[:min(len(fresh), c.Expect, maxVoters)]
	case c.Expect > 1 || c.Secret != "" && waited < aloneAfter:
		return nil
	}
	// A first seed with several addresses makes several volunteers.
	goesFirst := func(m gossip.Member) bool { return m.Volunteer && m.Node.ID < n.id }
	if n.volunteers.Load() && !slices.ContainsFunc(n.gossip.Members(), goesFirst) {
		return []gossip.Member{n.gossipSelf()}
	}
	return nil
}

// candidates lists the new nodes that expect what this one does, and reports
// whether any node in sight has a cluster already.
func (n *Node) candidates() (fresh []gossip.Member, clustered bool) {
	names := map[string]bool{}
	clustered = n.summoner() != ""
	for _, m := range n.gossip.Members() {
		clustered = clustered || m.Node.Cluster != ""
		if name := datadir.NameOf(m.Node.ID); m.Expect == n.config.Expect && !m.NonVoter && !names[name] {
			names[name] = true
			fresh = append(fresh, m)
		}
	}
	return fresh, clustered
}

// found starts the log on this node alone. The others learn of it when asked for their votes.
func (n *Node) found(founders []gossip.Member) error {
	var servers []raft.Server
	var names []string
	for _, m := range founders {
		servers = append(servers, raft.Server{ID: raft.ServerID(m.Node.ID), Address: serverAddress(m.Node.ID, m.Node.Address)})
		names = append(names, datadir.NameOf(m.Node.ID))
	}
	err := n.raft.Load().BootstrapCluster(raft.Configuration{Servers: servers}).Error()
	if errors.Is(err, raft.ErrCantBootstrap) && n.dir.Identity().Cluster != "" {
		return nil // a cluster took this node in first
	}
	if err != nil {
		return fmt.Errorf("founding the cluster: %w", err)
	}
	n.log.Info("founding a cluster", "founders", names)
	return n.adopt(datadir.NewClusterID())
}

// checkNameIsFree refuses to join beside a live member of the same name.
func (n *Node) checkNameIsFree(ctx context.Context) error {
	for _, m := range n.gossip.Members() {
		if m.Node.ID == n.id || m.Node.Cluster == "" || datadir.NameOf(m.Node.ID) != n.config.Name || m.Node.Address == n.address {
			continue
		}
		if s, err := n.ping(ctx, m.Node.ID); err == nil && s.Reason != errRemoved.Error() {
			return fmt.Errorf("the name %q is already in use by a live node at %s; give this one another --name, or stop that one first", n.config.Name, m.Node.Address)
		}
	}
	return nil
}

func (n *Node) whyNotJoined() Unavailable {
	switch fresh, clustered := n.candidates(); {
	case clustered:
		return "this node has found its cluster, and is waiting for the leader to take it in"
	case n.config.Expect > 1:
		return Unavailable(fmt.Sprintf("this node is waiting for founders: it has found %d of the %d that --expect asks for", len(fresh), n.config.Expect))
	case len(n.config.Join) > 0:
		return "this node has not found a cluster at the --join addresses; to found one, pass --expect as well"
	}
	return errStarting
}
