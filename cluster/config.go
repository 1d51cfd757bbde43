package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"time"

	"github.com/keytoll/keytoll/cluster/internal/membership"
	"github.com/keytoll/keytoll/fsm"
)

const (
	// defaultLease is how long a node may answer without hearing from the cluster.
	defaultLease = 5 * time.Second
	minLease     = 500 * time.Millisecond
	maxLease     = time.Minute

	defaultSnapshotEntries = 32_768

	minSecret  = 32
	maxAddress = 260
)

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

// Config describes a node. Its errors name the flags of `keytoll serve`.
type Config struct {
	Name    string
	DataDir string
	Version string

	Listen    string // the cluster port
	Advertise string // where peers reach it, if that differs
	Join      []string
	Expect    int
	NonVoter  bool

	// Secret authenticates and encrypts all traffic between nodes. Peers that
	// use AlsoAccept are let in too, which is how a secret is rotated.
	Secret     string
	AlsoAccept string

	Lease      time.Duration
	ServeStale time.Duration
	// SnapshotEntries is the most log entries between snapshots. 0 is a default.
	SnapshotEntries uint64
	// MaxFormat keeps the cluster's format from rising past it. 0 is the latest.
	MaxFormat int
	// ReplaceVoterAfter is how long a voter may be dead before a spare gets its vote. 0 is for ever.
	ReplaceVoterAfter time.Duration
	// CompareEvery is how often the members compare their states. 0 is only when asked.
	CompareEvery time.Duration

	// Calendar gives the time of day. Nil is the system's clock.
	Calendar func() time.Time
	Log      *slog.Logger
}

func (c *Config) check() error {
	c.Lease = cmp.Or(c.Lease, defaultLease)
	c.SnapshotEntries = cmp.Or(c.SnapshotEntries, defaultSnapshotEntries)
	c.MaxFormat = cmp.Or(c.MaxFormat, fsm.Format)
	c.Log = cmp.Or(c.Log, slog.Default())
	switch {
	case !validName.MatchString(c.Name):
		return fmt.Errorf("--name %q: use up to 63 letters, digits, dots, dashes and underscores", c.Name)
	case c.DataDir == "":
		return errors.New("--data-dir: name a folder for this node's data")
	case c.Lease < minLease || c.Lease > maxLease:
		return fmt.Errorf("--lease %s: use %s to %s", c.Lease, minLease, maxLease)
	case c.ServeStale < 0:
		return fmt.Errorf("--serve-stale %s: use a positive duration, or leave it out", c.ServeStale)
	case c.MaxFormat < fsm.FirstFormat || c.MaxFormat > fsm.Format:
		return fmt.Errorf("--max-format %d: this release knows %d to %d", c.MaxFormat, fsm.FirstFormat, fsm.Format)
	case c.ReplaceVoterAfter < 0:
		return fmt.Errorf("--replace-voter-after %s: use a positive duration, or 0 for never", c.ReplaceVoterAfter)
	case c.CompareEvery != 0 && c.CompareEvery < time.Second:
		return fmt.Errorf("--compare-every %s: use 1s or more, or 0 for never", c.CompareEvery)
	case c.Expect < 0 || c.Expect > membership.MaxMembers:
		return fmt.Errorf("--expect %d: use 1 to %d; 3 or 5 is usual", c.Expect, membership.MaxMembers)
	case c.NonVoter && len(c.Join) == 0:
		return errors.New("--non-voter needs --join, since such a node cannot found a cluster")
	case c.Secret == "" && (len(c.Join) > 0 || c.Expect > 1):
		return errors.New("KEYTOLL_CLUSTER_SECRET is required with --join or --expect; make one with `openssl rand -hex 32` and give it to every node")
	case c.Secret != "" && len(c.Secret) < minSecret:
		return fmt.Errorf("KEYTOLL_CLUSTER_SECRET is too short: use %d characters or more, such as `openssl rand -hex 32` makes", minSecret)
	case c.AlsoAccept != "" && (len(c.AlsoAccept) < minSecret || c.Secret == ""):
		return fmt.Errorf("KEYTOLL_CLUSTER_SECRET_ALSO needs %d characters or more, and KEYTOLL_CLUSTER_SECRET beside it", minSecret)
	}
	for _, seed := range c.Join {
		if err := checkAddress("--join", seed); err != nil {
			return err
		}
	}
	if c.Advertise != "" {
		return checkAddress("--advertise", c.Advertise)
	}
	return nil
}

func checkAddress(flag, address string) error {
	host, port, err := net.SplitHostPort(address)
	if n, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || n == 0 || host == "" || len(address) > maxAddress {
		return fmt.Errorf("%s %q: use HOST:PORT, with the cluster port, such as 10.0.0.5:8421", flag, address)
	}
	return nil
}

// secrets lists the secret to present, and then any other to accept.
func (c *Config) secrets() []string {
	switch {
	case c.Secret == "":
		return []string{rand.Text()} // a cluster of one lets nobody in
	case c.AlsoAccept == "" || c.AlsoAccept == c.Secret:
		return []string{c.Secret}
	}
	return []string{c.Secret, c.AlsoAccept}
}

// advertised returns the address that peers should dial, and its IP.
func (c *Config) advertised(bound netip.AddrPort) (string, netip.AddrPort, error) {
	if c.Advertise == "" {
		ip := bound.Addr().Unmap()
		if ip.IsUnspecified() {
			ip = ownIP()
		}
		at := netip.AddrPortFrom(ip, bound.Port())
		return at.String(), at, nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	host, port, _ := net.SplitHostPort(c.Advertise)
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil || ips[0].IsUnspecified() {
		return "", bound, fmt.Errorf("--advertise %q: use a name or an address that the other nodes can reach: %w", c.Advertise, cmp.Or(err, errors.New("it names no host")))
	}
	ip := ips[0].Unmap()
	for _, other := range ips {
		if other.Unmap() == bound.Addr().Unmap() {
			ip = other.Unmap()
		}
	}
	number, _ := strconv.ParseUint(port, 10, 16)
	return c.Advertise, netip.AddrPortFrom(ip, uint16(number)), nil
}

// ownIP picks this host's first private address, or failing that any other.
func ownIP() netip.Addr {
	best := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	all, _ := net.InterfaceAddrs()
	for _, a := range all {
		prefix, err := netip.ParsePrefix(a.String())
		switch ip := prefix.Addr(); {
		case err != nil:
		case ip.IsPrivate():
			return ip
		case ip.IsGlobalUnicast() && best.IsLoopback():
			best = ip
		}
	}
	return best
}
