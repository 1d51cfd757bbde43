// Package gossip finds the nodes, and carries their addresses and versions.
// No promise rests on it.
package gossip

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/hashicorp/memberlist"

	"github.com/keytoll/keytoll/cluster/internal/logs"
	"github.com/keytoll/keytoll/cluster/internal/wire"
)

// Member is what a node tells the others. It must encode to under 512 bytes.
type Member struct {
	Node     wire.Self `cbor:"1,keyasint"`
	Version  string    `cbor:"2,keyasint"`
	Expect   int       `cbor:"3,keyasint,omitempty"`
	NonVoter bool      `cbor:"4,keyasint,omitempty"`
	// Volunteer means that the node would found a cluster by itself.
	Volunteer bool `cbor:"5,keyasint,omitempty"`

	at netip.AddrPort
}

// Config sets up a Pool.
type Config struct {
	Port    *wire.Port
	At      netip.AddrPort // memberlist needs an IP, even where Self gives a name
	Secrets []string
	Self    func() Member
	Log     *slog.Logger
}

// Pool is this node's part in the gossip.
type Pool struct {
	config Config
	list   *memberlist.Memberlist

	mu      sync.Mutex
	alive   map[string]Member // by memberlist's name
	joining map[string]bool
}

// Start joins no one yet.
func Start(c Config) (*Pool, error) {
	p := &Pool{config: c, alive: map[string]Member{}, joining: map[string]bool{}}
	var keys [][]byte
	for _, secret := range c.Secrets {
		keys = append(keys, wire.DeriveKey(secret, "gossip"))
	}
	ring, err := memberlist.NewKeyring(keys, keys[0])
	if err != nil {
		return nil, fmt.Errorf("starting gossip: %w", err)
	}

	m := memberlist.DefaultLANConfig()
	// A name for each start, since memberlist ignores a known name at a new address.
	self := c.Self().Node
	m.Name = self.ID + "#" + strconv.FormatUint(self.Starts, 10)
	m.Transport, m.Keyring, m.Logger = newTransport(c.Port, c.At), ring, logs.ForGossip(c.Log)
	m.Delegate, m.Events, m.Alive = delegate{p}, delegate{p}, delegate{p}
	m.TCPTimeout = 2 * time.Second
	m.EnableCompression = false
	// Pings find a dead member first, and an idle node should stay idle.
	m.GossipInterval, m.ProbeInterval = 500*time.Millisecond, 2*time.Second
	if p.list, err = memberlist.Create(m); err != nil {
		return nil, fmt.Errorf("starting gossip: %w", err)
	}
	return p, nil
}

// Members lists the live nodes by id, this one included, each from its latest start.
func (p *Pool) Members() []Member {
	latest := map[string]Member{}
	p.mu.Lock()
	for _, m := range p.alive {
		if m.Node.Starts >= latest[m.Node.ID].Node.Starts {
			latest[m.Node.ID] = m
		}
	}
	p.mu.Unlock()
	members := make([]Member, 0, len(latest))
	for _, id := range slices.Sorted(maps.Keys(latest)) {
		members = append(members, latest[id])
	}
	return members
}

// Health is 0 while probes are answered in time, and rises as they are not.
func (p *Pool) Health() int { return p.list.GetHealthScore() }

// Join swaps member lists with the nodes at the addresses, and waits for that
// until ctx ends. Unless again is set, it skips those where a member is alive.
func (p *Pool) Join(ctx context.Context, addresses []string, again bool) {
	var wg sync.WaitGroup
	for _, address := range addresses {
		wg.Go(func() {
			for _, at := range resolve(ctx, address) {
				if at != p.config.At && (again || !p.isAliveAt(at)) {
					wg.Go(func() { p.join(at.String()) })
				}
			}
		})
	}
	done := make(chan struct{})
	go func() { // bounded by memberlist's TCP timeout
		wg.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-ctx.Done():
	}
}

func (p *Pool) join(address string) {
	p.mu.Lock()
	busy := p.joining[address]
	p.joining[address] = true
	p.mu.Unlock()
	if busy {
		return
	}
	_, _ = p.list.Join([]string{address}) // the port logs refusals, and an absent seed is normal
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.joining, address)
}

func (p *Pool) isAliveAt(at netip.AddrPort) bool {
	return slices.ContainsFunc(p.Members(), func(m Member) bool { return m.at == at })
}

// IsSelf reports whether an address leads to this node.
func (p *Pool) IsSelf(ctx context.Context, address string) bool {
	return slices.Contains(resolve(ctx, address), p.config.At)
}

func resolve(ctx context.Context, address string) []netip.AddrPort {
	host, portText, _ := net.SplitHostPort(address)
	port, _ := strconv.ParseUint(portText, 10, 16)
	ips, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host) // it may resolve next time
	all := make([]netip.AddrPort, len(ips))
	for i, ip := range ips {
		all[i] = netip.AddrPortFrom(ip.Unmap(), uint16(port))
	}
	return all
}

// Announce tells the others that Self has changed.
func (p *Pool) Announce() {
	_ = p.list.UpdateNode(time.Millisecond) // it is queued; there is no need to wait
}

// Close says goodbye and stops.
func (p *Pool) Close() {
	_ = p.list.Leave(300 * time.Millisecond) // if unheard, the others find out by probing
	_ = p.list.Shutdown()
}

// delegate takes memberlist's callbacks, which run under its lock.
type delegate struct{ *Pool }

func (d delegate) NodeMeta(int) []byte {
	meta, _ := cbor.Marshal(d.config.Self())
	return meta
}

func (delegate) NotifyMsg([]byte)                {}
func (delegate) GetBroadcasts(int, int) [][]byte { return nil }
func (delegate) LocalState(bool) []byte          { return nil }
func (delegate) MergeRemoteState([]byte, bool)   {}

func decode(n *memberlist.Node) (m Member, err error) {
	ip, _ := netip.AddrFromSlice(n.Addr)
	m.at = netip.AddrPortFrom(ip.Unmap(), n.Port)
	err = cbor.Unmarshal(n.Meta, &m)
	return m, err
}

// NotifyAlive keeps out another cluster's nodes, which a third might speak of.
func (d delegate) NotifyAlive(n *memberlist.Node) error {
	m, err := decode(n)
	if own := d.config.Self().Node.Cluster; err == nil && own != "" && m.Node.Cluster != "" && m.Node.Cluster != own {
		return errors.New("it belongs to another cluster")
	}
	return err
}

func (d delegate) NotifyJoin(n *memberlist.Node) { d.NotifyUpdate(n) }

func (d delegate) NotifyUpdate(n *memberlist.Node) {
	m, err := decode(n)
	if err != nil {
		return
	}
	d.mu.Lock()
	d.alive[n.Name] = m
	d.mu.Unlock()
	d.config.Port.Book.Note(m.Node)
}

func (d delegate) NotifyLeave(n *memberlist.Node) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.alive, n.Name)
}
