// Package wire is the one port between nodes. Every connection is TLS 1.3,
// authenticated both ways from the cluster secret, and starts with a Hello that
// names its cluster, its two ends and what it will carry.
package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/logs"
)

const (
	protocol         = 1
	handshakeTimeout = 3 * time.Second
	maxHandshakes    = 256
)

// Kind is what a connection carries.
type Kind uint8

// The kinds. Their values cross the network.
const (
	Raft Kind = iota
	Gossip
	Calls
	kinds
)

// Self is what a node says of itself.
type Self struct {
	Cluster string `cbor:"1,keyasint"` // empty until it has joined one
	ID      string `cbor:"2,keyasint"`
	Address string `cbor:"3,keyasint"`
	Starts  uint64 `cbor:"4,keyasint"` // orders the addresses of one node
	// MaxFormat is the latest that it knows and may use. The first release sends none.
	MaxFormat int `cbor:"5,keyasint,omitempty"`
}

// Hello opens a connection.
type Hello struct {
	Protocol int    `cbor:"1,keyasint"`
	Kind     Kind   `cbor:"2,keyasint"`
	From     Self   `cbor:"3,keyasint"`
	To       string `cbor:"4,keyasint"` // empty for whoever is there
}

type welcome struct {
	Refusal string `cbor:"1,keyasint,omitempty"`
}

// Refusal means that a peer was reached, and that one side turned the other away.
type Refusal struct{ Reason string }

func (r *Refusal) Error() string { return r.Reason }

// Host is the node behind a Port.
type Host interface {
	Self() Self
	// RecordedAddress is where a node was, for when the Book does not have it.
	RecordedAddress(id string) string
	// Admit has the last word on a peer that knows the secret and names no other cluster.
	Admit(Hello) error
	// Missed is told of such a peer if it came for a node that used to have this address.
	Missed(Hello)
}

// Port listens and dials.
type Port struct {
	UDP  net.PacketConn // on the same port number, for gossip
	Book Book

	network  Network
	tcp      net.Listener
	tls      *tls.Config
	host     Host
	log      *slog.Logger
	throttle logs.Throttle
	accepted [kinds]chan net.Conn

	ctx   context.Context
	close context.CancelFunc
	wg    sync.WaitGroup
}

// Listen binds address for TCP and UDP. It accepts nothing until Serve.
func Listen(network Network, address string, secrets []string, log *slog.Logger) (*Port, error) {
	config, err := tlsConfig(secrets)
	if err != nil {
		return nil, err
	}
	p := &Port{network: network, tls: config, log: log}
	if p.tcp, p.UDP, err = network.Bind(address); err != nil {
		return nil, err
	}
	for kind := range p.accepted {
		p.accepted[kind] = make(chan net.Conn)
	}
	p.ctx, p.close = context.WithCancel(context.Background())
	return p, nil
}

// Addr is the address that was bound.
func (p *Port) Addr() *net.TCPAddr { return p.tcp.Addr().(*net.TCPAddr) }

// Accepted delivers the connections of one kind.
func (p *Port) Accepted(kind Kind) <-chan net.Conn { return p.accepted[kind] }

// SetHost must be called before Dial and Serve.
func (p *Port) SetHost(host Host) { p.host = host }

// Serve starts accepting.
func (p *Port) Serve() { p.wg.Go(p.acceptAll) }

// Close stops accepting, and ends the handshakes and calls that are running.
func (p *Port) Close() {
	p.close()
	_ = p.tcp.Close()
	_ = p.UDP.Close()
	p.wg.Wait()
}

func (p *Port) acceptAll() {
	slots := make(chan struct{}, maxHandshakes)
	for p.ctx.Err() == nil {
		raw, err := p.tcp.Accept()
		if err != nil {
			time.Sleep(10 * time.Millisecond) // out of descriptors, or closing
			continue
		}
		select {
		case slots <- struct{}{}:
			p.wg.Go(func() {
				defer func() { <-slots }()
				p.accept(raw)
			})
		default:
			_ = raw.Close()
		}
	}
}

func (p *Port) accept(raw net.Conn) {
	ctx, cancel := context.WithTimeout(p.ctx, handshakeTimeout)
	defer cancel()
	conn := tls.Server(raw, p.tls)
	var hello Hello
	err := within(ctx, raw, func() error { return p.greet(conn, &hello) })
	if err == nil {
		select {
		case p.accepted[hello.Kind] <- quickClose{conn}:
			return
		case <-ctx.Done():
		}
	}
	_ = raw.Close()
	host, _, _ := net.SplitHostPort(raw.RemoteAddr().String())
	if refusal := asRefusal(err); refusal != nil && p.throttle.Due(host+refusal.Reason) {
		p.log.Warn("refused a connection on the cluster port", "from", host, "reason", refusal.Reason)
	}
}

func (p *Port) greet(conn *tls.Conn, hello *Hello) error {
	if err := readFrame(conn, maxHello, hello); err != nil {
		return err
	}
	if err := p.check(hello); err != nil {
		_ = writeFrame(conn, &welcome{Refusal: err.Error()})
		return &Refusal{err.Error()}
	}
	return writeFrame(conn, &welcome{})
}

func (p *Port) check(h *Hello) error {
	switch self := p.host.Self(); {
	case h.Protocol != protocol || h.Kind >= kinds:
		return fmt.Errorf("node %s speaks protocol %d and node %s speaks %d; upgrade the older", h.From.ID, h.Protocol, self.ID, protocol)
	case h.From.Cluster != "" && self.Cluster != "" && h.From.Cluster != self.Cluster:
		return fmt.Errorf("node %s belongs to another cluster (%s) than node %s (%s); check --join, or empty the stray's data folder",
			h.From.ID, h.From.Cluster, self.ID, self.Cluster)
	case h.To != "" && h.To != self.ID:
		p.host.Missed(*h)
		return fmt.Errorf("node %s is no longer at this address, node %s is", h.To, self.ID)
	}
	p.Book.Note(h.From)
	return p.host.Admit(*h)
}

// AddressOf is where to dial a node.
func (p *Port) AddressOf(id string) string {
	if self := p.host.Self(); id == self.ID {
		return self.Address
	}
	if address := p.Book.Address(id); address != "" {
		return address
	}
	return p.host.RecordedAddress(id)
}

// Dial connects to the node with the id to, or if that is empty, to any node at address.
func (p *Port) Dial(ctx context.Context, kind Kind, address, to string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	defer context.AfterFunc(p.ctx, cancel)()
	raw, err := p.network.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	conn := tls.Client(raw, p.tls)
	err = within(ctx, raw, func() error {
		var w welcome
		if err := writeFrame(conn, &Hello{Protocol: protocol, Kind: kind, From: p.host.Self(), To: to}); err != nil {
			return err
		}
		if err := readFrame(conn, maxHello, &w); err != nil || w.Refusal == "" {
			return err
		}
		return &Refusal{w.Refusal}
	})
	if err == nil {
		return quickClose{conn}, nil
	}
	_ = raw.Close()
	if refusal := asRefusal(err); refusal != nil {
		if p.throttle.Due(address + refusal.Reason) {
			p.log.Warn("cannot connect to a peer", "address", address, "reason", refusal.Reason)
		}
		return nil, refusal
	}
	return nil, err
}

// within runs talk, and breaks the connection if ctx ends first.
func within(ctx context.Context, conn net.Conn, talk func() error) error {
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	err := talk()
	if !stop() {
		return ctx.Err()
	}
	return err
}

// asRefusal tells a peer that is unwelcome from one that is merely gone.
func asRefusal(err error) *Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal
	}
	// A TLS alert from the peer arrives as this operation, and its check of our
	// key is the only cause of one between nodes.
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" || errors.Is(err, errWrongSecret) {
		return &Refusal{errWrongSecret.Error()}
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return &Refusal{"the other end does not speak Keytoll's cluster protocol; is one port mistaken for the other?"}
	}
	return nil
}

// quickClose skips TLS's goodbye, which waits for seconds on a peer that has stopped reading.
type quickClose struct{ *tls.Conn }

func (c quickClose) Close() error { return c.NetConn().Close() }
