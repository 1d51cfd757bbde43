package gossip

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/keytoll/keytoll/cluster/internal/wire"
)

// transport runs memberlist over the cluster port: its streams through TLS,
// and its packets, which it encrypts itself, over UDP.
type transport struct {
	port    *wire.Port
	self    netip.AddrPort
	packets chan *memberlist.Packet

	ctx    context.Context
	cancel context.CancelFunc
	wg     sync.WaitGroup
}

func newTransport(port *wire.Port, self netip.AddrPort) *transport {
	t := &transport{port: port, self: self, packets: make(chan *memberlist.Packet)}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.wg.Go(t.readAll)
	return t
}

func (t *transport) readAll() {
	buffer := make([]byte, 64<<10)
	for t.ctx.Err() == nil {
		n, from, err := t.port.UDP.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || n == 0 {
			continue
		}
		select {
		case t.packets <- &memberlist.Packet{Buf: bytes.Clone(buffer[:n]), From: from, Timestamp: time.Now()}:
		case <-t.ctx.Done():
		}
	}
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return t.self.Addr().AsSlice(), int(t.self.Port()), nil
}

func (t *transport) WriteTo(b []byte, address string) (time.Time, error) {
	to, err := netip.ParseAddrPort(address)
	if err == nil {
		_, err = t.port.UDP.WriteTo(b, net.UDPAddrFromAddrPort(to))
	}
	return time.Now(), err
}

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }

func (t *transport) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(t.ctx, timeout)
	defer cancel()
	return t.port.Dial(ctx, wire.Gossip, address, "")
}

func (t *transport) StreamCh() <-chan net.Conn { return t.port.Accepted(wire.Gossip) }

func (t *transport) Shutdown() error {
	t.cancel()
	err := t.port.UDP.Close()
	t.wg.Wait()
	return err
}
