package wire

import (
	"context"
	"errors"
	"net"
)

var errMoved = errors.New("the node has moved")

// DialNode connects to a node, and starts again if it moves meanwhile. The old
// address of a container is silent, so a dial to it would hold up every call for
// seconds after the node is back, and the node would be taken for dead.
func (p *Port) DialNode(ctx context.Context, kind Kind, id string) (net.Conn, error) {
	for {
		address := p.AddressOf(id)
		attempt, cancel := context.WithCancelCause(ctx)
		go func() { // ends with the attempt
			if p.awaitMove(attempt, id, address) {
				cancel(errMoved)
			}
		}()
		conn, err := p.Dial(attempt, kind, address, id)
		cancel(nil)
		if err == nil || !errors.Is(context.Cause(attempt), errMoved) {
			return conn, err
		}
	}
}

// awaitMove reports whether the Book got another address for a node before ctx ended.
func (p *Port) awaitMove(ctx context.Context, id, from string) bool {
	for {
		changed := p.Book.changed.Next()
		if p.AddressOf(id) != from {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}
