//go:build faults

// Package faults runs real nodes under recorded traffic while it breaks them,
// and then checks the history. See docs/faults.md.
package faults

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const (
	apiPort, clusterPort = "8420", "8421"
	sandboxVariable      = "FAULTS_SANDBOX"
)

// enterSandbox starts this program again in network, mount and process
// namespaces of its own. However it ends, its hosts, disks and nodes end with it.
func enterSandbox() error {
	if os.Getenv(sandboxVariable) != "" && os.Getpid() == 1 {
		// ip keeps its list of namespaces under /run, and the disks go there too.
		return command("", "mount", "-t", "tmpfs", "tmpfs", "/run")
	}
	if os.Geteuid() != 0 {
		return fmt.Errorf("the fault suite makes network namespaces, so run it as root")
	}
	for _, tool := range []string{"ip", "nft", "nsenter", "unshare", "mkfs.ext4", "strace"} {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("install iproute2, nftables, util-linux, e2fsprogs and strace: %w", err)
		}
	}
	// There is no network inside, so any missing modules must come now.
	if err := command("", "go", "list", "-deps", "github.com/keytoll/keytoll/cmd/keytoll"); err != nil {
		return err
	}
	testbed.Released(beforeTests{}) // it may need other modules, and is kept for the tests
	unshare, _ := exec.LookPath("unshare")
	args := slices.Concat([]string{unshare, "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"}, os.Args)
	return syscall.Exec(unshare, args, append(os.Environ(), sandboxVariable+"=1"))
}

// beforeTests stands in for a test where there is none yet. It can only fail.
type beforeTests struct{ testing.TB }

func (beforeTests) Helper()                           {}
func (beforeTests) Fatal(args ...any)                 { log.Fatal(args...) }
func (beforeTests) Fatalf(format string, args ...any) { log.Fatalf(format, args...) }

func command(input string, args ...string) error {
	c := exec.Command(args[0], args[1:]...)
	c.Stdin = strings.NewReader(input)
	if output, err := c.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s%s", strings.Join(args, " "), err, input, output)
	}
	return nil
}

// network gives each node a host of its own on one bridge. Clients call from
// the bridge's address, which no cut touches.
type network struct {
	t      *testing.T
	ips    map[*testbed.Node]string
	bridge string
}

var networks atomic.Int32

func newNetwork(t *testing.T, nodes []*testbed.Node) *network {
	w, number := &network{t: t, ips: map[*testbed.Node]string{}}, networks.Add(1)
	bridge, subnet := fmt.Sprintf("br%d", number), fmt.Sprintf("198.18.%d.", number)
	w.run(fmt.Sprintf("link set lo up\nlink add name %[1]s type bridge\naddr add %[2]s254/24 dev %[1]s\nlink set %[1]s up\n", bridge, subnet), "ip", "-batch", "-")

	w.bridge = subnet + "254"

	var seeds []string
	for i, n := range nodes {
		host, ip := bridge+n.Name, fmt.Sprint(subnet, i+1)
		w.ips[n], n.Wrapper = ip, []string{"nsenter", "--net=/run/netns/" + host}
		n.APIAddress, n.ClusterAddress = ip+":"+apiPort, ip+":"+clusterPort
		seeds = append(seeds, n.ClusterAddress)

		w.run(fmt.Sprintf("netns add %[1]s\nlink add name %[1]s type veth peer name eth0 netns %[1]s\nlink set %[1]s master %[2]s up\n", host, bridge), "ip", "-batch", "-")
		w.runOn(n, "link set lo up\naddr add "+ip+"/24 dev eth0\nlink set eth0 up\n", "ip", "-batch", "-")
		w.runOn(n, "add table ip cuts\nadd chain ip cuts input { type filter hook input priority 0; }\n", "nft", "-f", "-")
	}
	for _, n := range nodes {
		n.Join = seeds
	}
	return w
}

func (w *network) run(input string, args ...string) {
	if err := command(input, args...); err != nil {
		w.t.Fatal(err)
	}
}

func (w *network) runOn(n *testbed.Node, input string, args ...string) {
	w.run(input, slices.Concat(n.Wrapper, args)...)
}

// cut drops packets that one node sends to another.
type cut struct {
	from, to *testbed.Node
	only     string // a match for nft; empty for all
}

const (
	// dialed spares the connections that the receiver opened, so calls still work one way.
	dialed = "tcp dport " + clusterPort
	// atRandom delays each connection differently, so old messages arrive after new ones.
	atRandom = "numgen random mod 100 < 30"
)

// set replaces the cuts that are in force. Packets are dropped on arrival, so
// the sender gets no error, only silence.
func (w *network) set(cuts []cut) {
	for n := range w.ips {
		rules := "flush chain ip cuts input\n"
		for _, c := range cuts {
			if c.to == n {
				rules += fmt.Sprintf("add rule ip cuts input ip saddr %s %s drop\n", w.ips[c.from], c.only)
			}
		}
		w.runOn(n, rules, "nft", "-f", "-")
	}
}
