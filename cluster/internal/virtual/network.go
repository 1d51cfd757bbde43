package virtual

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/clock"
)

const (
	latency    = 250 * time.Microsecond // one way, and up to as much again
	retransmit = 200 * time.Millisecond // TCP's first wait; each is twice the last
	backlog    = 128
)

// LinkFault spoils what one host sends to another.
type LinkFault struct {
	From, To *Host
	// Loss is the share of packets that are dropped. At 1 the link is cut.
	Loss float64
	// Delay is the most that a packet is held up.
	Delay time.Duration
	// OnlyDialed spares datagrams, and the connections that To opened.
	OnlyDialed bool
}

// Spoil starts faults, and returns what ends them.
func (w *World) Spoil(faults ...*LinkFault) (mend func()) {
	w.change(func() { w.faults = append(w.faults, faults...) })
	return func() {
		w.change(func() {
			w.faults = slices.DeleteFunc(w.faults, func(f *LinkFault) bool { return slices.Contains(faults, f) })
		})
	}
}

// send draws the fate of one packet. dialed says that the sender opened its connection.
func (w *World) send(from, to *Host, dialed bool) (takes time.Duration, arrives bool) {
	takes, arrives = latency+w.upTo(latency), !to.dark
	for _, f := range w.faults {
		if f.From == from && f.To == to && (dialed || !f.OnlyDialed) {
			takes += w.upTo(f.Delay)
			arrives = arrives && w.random.Float64() >= f.Loss
		}
	}
	return takes, arrives
}

// Bind implements wire.Network. A host has one port.
func (p *Process) Bind(string) (net.Listener, net.PacketConn, error) {
	l := &listener{socket: newSocket(p), waiting: make(chan *conn, backlog)}
	c := &packetConn{socket: newSocket(p), inbox: make(chan packet, backlog)}
	p.host.world.change(func() { p.listener, p.packets = l, c })
	return l, c, nil
}

// Dial implements wire.Network.
func (p *Process) Dial(ctx context.Context, address string) (net.Conn, error) {
	w := p.host.world
	at, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	for wait := time.Second; ; wait *= 2 {
		p.lockRunning()
		to := w.hosts[at.Addr()]
		if to == nil || !p.isAlive() {
			w.mu.Unlock()
			return nil, syscall.EHOSTUNREACH
		}
		out, reaches := w.send(p.host, to, true)
		back, returns := w.send(to, p.host, false)
		w.mu.Unlock()
		if reaches && returns && clock.Sleep(ctx, out+back) {
			return p.connect(to)
		}
		if !clock.Sleep(ctx, wait) {
			return nil, ctx.Err()
		}
	}
}

func (p *Process) connect(to *Host) (net.Conn, error) {
	p.host.world.mu.Lock()
	defer p.host.world.mu.Unlock()
	peer := to.process
	if !p.isAlive() || peer == nil || peer.listener == nil || peer.listener.isClosed() || len(peer.listener.waiting) == backlog {
		return nil, syscall.ECONNREFUSED
	}
	near, far := newConns(p, peer)
	peer.listener.waiting <- far
	return near, nil
}

// socket is what a listener and a packetConn have in common.
type socket struct {
	process *Process
	closed  chan struct{}
}

func newSocket(p *Process) socket { return socket{p, make(chan struct{})} }

func (s socket) isClosed() bool {
	select {
	case <-s.closed:
		return true
	default:
		return false
	}
}

func (s socket) Close() error {
	s.process.host.world.mu.Lock()
	defer s.process.host.world.mu.Unlock()
	if !s.isClosed() {
		close(s.closed)
	}
	return nil
}

type listener struct {
	socket
	waiting chan *conn
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.process.host.at()) }

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.waiting:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

type packet struct {
	from net.Addr
	data []byte
}

// packetConn is UDP, with only what gossip uses.
type packetConn struct {
	socket
	inbox chan packet
}

func (c *packetConn) ReadFrom(into []byte) (int, net.Addr, error) {
	select {
	case p := <-c.inbox:
		c.process.AwaitRunning()
		return copy(into, p.data), p.from, nil
	case <-c.closed:
		return 0, nil, net.ErrClosed
	}
}

// WriteTo drops what a paused process sends: gossip may hold a mutex here.
func (c *packetConn) WriteTo(data []byte, address net.Addr) (int, error) {
	p, w := c.process, c.process.host.world
	w.mu.Lock()
	defer w.mu.Unlock()
	to := w.hosts[address.(*net.UDPAddr).AddrPort().Addr().Unmap()]
	if !p.isAlive() || p.isPaused() || to == nil || to.process == nil || to.process.packets == nil {
		return len(data), nil
	}
	if takes, arrives := w.send(p.host, to, false); arrives {
		inbox, sent := to.process.packets.inbox, packet{c.LocalAddr(), slices.Clone(data)}
		time.AfterFunc(takes, func() {
			select {
			case inbox <- sent:
			default:
			}
		})
	}
	return len(data), nil
}

func (c *packetConn) LocalAddr() net.Addr            { return net.UDPAddrFromAddrPort(c.process.host.at()) }
func (*packetConn) SetDeadline(time.Time) error      { return syscall.ENOTSUP }
func (*packetConn) SetReadDeadline(time.Time) error  { return syscall.ENOTSUP }
func (*packetConn) SetWriteDeadline(time.Time) error { return syscall.ENOTSUP }
