//go:build simulation

package cluster

import (
	"testing"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/virtual"
)

// What the simulation needs. It is behind a build tag, so it is in neither the
// binary nor the API that releases keep.
type (
	World     = virtual.World
	Host      = virtual.Host
	Process   = virtual.Process
	LinkFault = virtual.LinkFault
	DiskFault = virtual.DiskFault
)

// Bubble runs a test on virtual time.
func Bubble(t *testing.T, test func(*testing.T)) { virtual.Bubble(t, test) }

// NewWorld returns a world without hosts.
func NewWorld(seed uint64, now time.Time) *World { return virtual.NewWorld(seed, now) }

// StartIn is Start on a virtual host.
func StartIn(p *Process, c Config) (*Node, error) { return start(&c, p) }
