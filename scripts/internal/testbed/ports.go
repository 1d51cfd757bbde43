package testbed

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
)

// Ports come from below the range that the system hands out, in blocks. A
// listener on a block's first port claims it against other test processes, so
// a port stays its node's while that node is down.
const (
	firstPort = 20_000
	blockSize = 25
	blocks    = 480
)

// Ports hands out free loopback addresses until its test ends.
type Ports struct {
	t    testing.TB
	mu   sync.Mutex
	next int
}

// NewPorts returns a source of addresses for a test.
func NewPorts(t testing.TB) *Ports { return &Ports{t: t} }

// Address returns a loopback address that nothing else will use.
func (p *Ports) Address() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	for range 10 * blocks {
		if p.next%blockSize == 0 {
			p.claim()
			continue
		}
		address := loopback(p.next)
		p.next++
		if l, err := net.Listen("tcp", address); err == nil && l.Close() == nil {
			return address
		}
	}
	p.t.Fatal("no free port")
	return ""
}

func (p *Ports) claim() {
	base := firstPort + rand.IntN(blocks)*blockSize
	if l, err := net.Listen("tcp", loopback(base)); err == nil {
		p.t.Cleanup(func() { _ = l.Close() })
		p.next = base + 1
	}
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }
