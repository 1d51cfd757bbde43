package raftnet

import (
	"context"
	"net"
	"time"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/wire"
)

// stream gives Raft its connections. Raft dials ids, which become addresses
// only at the last moment.
type stream struct {
	ctx    context.Context
	cancel context.CancelFunc
	port   *wire.Port
	self   raft.ServerAddress
}

func (s *stream) ServerAddr(id raft.ServerID) (raft.ServerAddress, error) {
	return raft.ServerAddress(id), nil
}

func (s *stream) Dial(id raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(s.ctx, timeout)
	defer cancel()
	conn, err := s.port.DialNode(ctx, wire.Raft, string(id))
	if err != nil {
		return nil, err
	}
	return s.own(conn), nil
}

func (s *stream) Accept() (net.Conn, error) {
	select {
	case conn := <-s.port.Accepted(wire.Raft):
		return s.own(conn), nil
	case <-s.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (s *stream) Close() error {
	s.cancel()
	return nil
}

func (s *stream) Addr() net.Addr { return address(s.self) }

// own ties a connection to the stream. Raft leaves its connections open when
// it shuts down, and would wait on those to a paused peer.
func (s *stream) own(conn net.Conn) net.Conn {
	return &ownedConn{conn, context.AfterFunc(s.ctx, func() { _ = conn.Close() })}
}

type ownedConn struct {
	net.Conn
	release func() bool
}

func (c *ownedConn) Close() error {
	c.release()
	return c.Conn.Close()
}

type address string

func (address) Network() string  { return "keytoll" }
func (a address) String() string { return string(a) }
