package membership

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/cluster/internal/gossip"
	"github.com/keytoll/keytoll/cluster/internal/wire"
)

const rejoinEvery = time.Second

// Seeking is how the operator told the node to find its cluster.
type Seeking struct {
	Join     []string
	Expect   int
	NonVoter bool
	// Alone means that no other node can know this one's secret.
	Alone bool
}

// Identities keeps who the node is.
type Identities interface {
	Identity() datadir.Identity
	Update(change func(*datadir.Identity)) (datadir.Identity, error)
}

// Finder finds the node's cluster, and answers for the node at the cluster port.
type Finder struct {
	self    Self
	seeking Seeking
	starts  uint64
	dir     Identities
	port    *wire.Port
	gossip  *gossip.Pool

	summoned   atomic.Pointer[summons]
	volunteers atomic.Bool
}

// NewFinder takes the port's door. Call Start next.
func NewFinder(self Self, seeking Seeking, dir Identities, port *wire.Port) *Finder {
	f := &Finder{self: self, seeking: seeking, starts: dir.Identity().Boots, dir: dir, port: port}
	port.SetHost(f)
	return f
}

// Start starts to gossip. The pool is the caller's to close.
func (f *Finder) Start(at netip.AddrPort, secrets []string) (_ *gossip.Pool, err error) {
	f.gossip, err = gossip.Start(gossip.Config{Port: f.port, At: at, Secrets: secrets, Self: f.gossipSelf, Log: f.self.Log})
	return f.gossip, err
}

// Run finds or founds the node's cluster, and then keeps knocking on the doors
// of absent members: memberlist gives up on them after half a minute.
func (f *Finder) Run(ctx context.Context, peers *Peers) error {
	if err := f.seek(ctx, peers); err != nil {
		return err
	}
	f.gossip.Announce()
	for ctx.Err() == nil {
		addresses := slices.Clone(f.seeking.Join)
		for _, m := range f.self.Raft.Members() {
			addresses = append(addresses, f.port.AddressOf(m.ID))
		}
		knock, cancel := context.WithTimeout(ctx, rejoinEvery)
		f.gossip.Join(knock, addresses, false)
		<-knock.Done()
		cancel()
	}
	return nil
}

func (f *Finder) hasCluster() bool { return f.dir.Identity().Cluster != "" }

func (f *Finder) gossipSelf() gossip.Member {
	return gossip.Member{
		Node: f.Self(), Version: f.self.Version,
		Expect: f.seeking.Expect, NonVoter: f.seeking.NonVoter, Volunteer: f.volunteers.Load(),
	}
}

// Self implements wire.Host.
func (f *Finder) Self() wire.Self {
	return wire.Self{Cluster: f.dir.Identity().Cluster, ID: f.self.ID, Address: f.self.Address, Starts: f.starts, MaxFormat: f.self.MaxFormat}
}

// RecordedAddress implements wire.Host.
func (f *Finder) RecordedAddress(id string) string {
	m, _ := f.self.Raft.Members().Find(id)
	return m.Address
}

// Admit makes a new node part of the first cluster that speaks Raft to it by its id.
// It turns away a new node that is too old for this cluster, which then logs why.
func (f *Finder) Admit(hello wire.Hello) error {
	if hello.From.Cluster == "" {
		if err := f.self.checkFormat(hello.From.ID, hello.From.MaxFormat); err != nil {
			return err
		}
	}
	if hello.Kind != wire.Raft {
		return nil
	}
	if hello.From.Cluster == "" {
		return errors.New("a node without a cluster cannot speak Raft")
	}
	return f.adopt(hello.From.Cluster)
}

func (f *Finder) adopt(cluster string) (err error) {
	identity := f.dir.Identity()
	if identity.Cluster == "" {
		identity, err = f.dir.Update(func(id *datadir.Identity) {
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

// summons is a call from a cluster that knew an earlier node of this name at this address.
type summons struct {
	from string
	at   time.Time
}

// Missed is how a wiped node hears of its cluster when no seed leads there.
// Gossip will not say for many seconds: it takes the old node for alive.
func (f *Finder) Missed(hello wire.Hello) {
	if hello.From.Cluster != "" && datadir.NameOf(hello.To) == datadir.NameOf(f.self.ID) {
		f.summoned.Store(&summons{from: hello.From.Address, at: time.Now()})
	}
}

// summoner returns the address of a member that has just called for this node's former self, or "".
func (f *Finder) summoner() string {
	if s := f.summoned.Load(); s != nil && time.Since(s.at) < 2*aloneAfter {
		return s.from
	}
	return ""
}
