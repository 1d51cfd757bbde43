package wire

import (
	"context"
	"net"
)

// Network is the sockets under a Port.
type Network interface {
	// Bind takes one port number for both streams and packets.
	Bind(address string) (net.Listener, net.PacketConn, error)
	Dial(ctx context.Context, address string) (net.Conn, error)
}

// System is this machine's network.
type System struct{}

// Bind implements Network with TCP and UDP.
func (System) Bind(address string) (tcp net.Listener, udp net.PacketConn, err error) {
	// With port 0, the number that TCP is given may be taken for UDP.
	for range 10 {
		if tcp, err = net.Listen("tcp", address); err != nil {
			break
		}
		if udp, err = net.ListenPacket("udp", tcp.Addr().String()); err == nil {
			return tcp, udp, nil
		}
		_ = tcp.Close()
	}
	return nil, nil, err
}

// Dial implements Network.
func (System) Dial(ctx context.Context, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}
