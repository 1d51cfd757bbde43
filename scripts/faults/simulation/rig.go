//go:build simulation

// Package simulation runs whole clusters in one process, on virtual time. The
// nodes are real, from the HTTP routes down to Raft, gossip and TLS; only their
// network, disks and clocks are not. See docs/faults.md.
package simulation

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/scripts/faults/internal/history"
	"github.com/keytoll/keytoll/scripts/faults/internal/lab"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// lease is the default, which promise 4 is made for.
const lease = 5 * time.Second

var menu = []lab.Kind{
	lab.Kill, lab.Kill, lab.CrashLoop, lab.PowerLoss, lab.PowerLoss, lab.Wipe, lab.Stop, lab.Stop, lab.Pause, lab.Pause, lab.Suspend,
	lab.Isolate, lab.Isolate, lab.Sever, lab.Deafen, lab.Mute, lab.NoCalls, lab.NoDials, lab.Lossy, lab.Delay,
	lab.SlowDisk, lab.SlowDisk, lab.HungDisk, lab.Frozen, lab.FullDisk, lab.Skew, lab.Step, lab.Drag,
}

// layout is the cluster that a scenario runs on.
type layout struct {
	voters, nonVoters int
	snapshotEntries   uint64
	begins            time.Time
	// format is the most that the cluster reaches, and rules the format whose rules it is held to.
	format, rules int
}

// rig is a lab on virtual hosts.
type rig struct {
	*lab.Lab
	t      *testing.T
	world  *cluster.World
	nodes  map[*lab.Node]*node
	skewed map[*node]bool
	reaped sync.WaitGroup
}

func newRig(t *testing.T, seed uint64, l layout) *rig {
	r := &rig{t: t, world: cluster.NewWorld(seed, l.begins), nodes: map[*lab.Node]*node{}, skewed: map[*node]bool{}}
	options := lab.Options{
		Lease: lease, Format: l.rules, VerifyEvery: time.Second / 12, WriteEvery: 1250 * time.Millisecond,
		Now: r.world.Now, Leap: r.world.Leap, Excused: []lab.Kind{lab.Lossy}, Receiver: &lab.Receiver{Now: r.world.Now},
		HasPacks: l.format >= history.LongFaults,
	}
	var seeds []string
	for i := range l.voters + l.nonVoters {
		n := &node{host: r.world.AddHost(), receiver: options.Receiver}
		n.config = cluster.Config{
			Name: fmt.Sprint("n", i+1), DataDir: "data", Listen: n.host.Address(), Expect: l.voters, NonVoter: i >= l.voters,
			Secret: testbed.ClusterSecret, Lease: lease, SnapshotEntries: l.snapshotEntries, CompareEvery: 40 * time.Second, MaxFormat: l.format,
		}
		member := &lab.Node{Name: n.config.Name, NonVoter: n.config.NonVoter, Send: n.send, Log: n.log.String, Ahead: n.host.Ahead}
		options.Nodes, r.nodes[member], seeds = append(options.Nodes, member), n, append(seeds, n.host.Address())
	}
	t.Cleanup(r.end)
	r.Lab = lab.New(t, r, options)
	for _, n := range r.nodes {
		n.config.Join = seeds
		n.start()
	}
	r.AwaitHealth()
	testbed.Eventually(t, func() error {
		if format := r.nodes[r.Nodes[0]].running().node.Stats().Format; format != l.format {
			return fmt.Errorf("the cluster is at format %d", format)
		}
		return nil
	})
	return r
}

// end lets every goroutine finish, as a bubble requires.
func (r *rig) end() {
	for _, n := range r.nodes {
		r.crash(n, n.host.Kill)
	}
	r.reaped.Wait()
	time.Sleep(time.Hour)
}

func (r *rig) crash(n *node, kill func()) {
	killed := n.takeRun()
	if kill(); killed != nil {
		r.reaped.Go(func() { _ = killed.stop() })
	}
}

func (r *rig) IsDown(member *lab.Node) bool { return r.nodes[member].run == nil }

func (r *rig) Leads(member *lab.Node) (leads, known bool) {
	n := r.nodes[member]
	running := n.running()
	known = running != nil && n.pauses == 0
	return known && running.node.Stats().Leader, known
}

// CheckAlive starts a node again that a full disk has ended, once there is room.
func (r *rig) CheckAlive() {
	for member, n := range r.nodes {
		if n.run != nil && isClosed(n.run.exited) && n.fullDisks == 0 {
			r.bury(member, n.takeRun().exitErr)
			n.start()
		}
	}
}

// bury allows a process only one reason to fail.
func (r *rig) bury(member *lab.Node, exitErr error) {
	n := r.nodes[member]
	if n.host.Kill(); exitErr != nil && !errors.Is(exitErr, syscall.ENOSPC) {
		r.t.Errorf("%s has failed: %v", member.Name, exitErr)
	}
	if n.owes = exitErr != nil; n.owes {
		r.excuse(member)
	}
}

// kill must lose nothing.
func (r *rig) kill(member *lab.Node) {
	n := r.nodes[member]
	r.crash(n, n.host.Kill)
	r.excuse(member)
	if n.owes = true; n.host.HasFile(unsentFile) {
		r.Interrupted++
	}
}

// excuse counts the end of a process as a crash, if its disk was full when it needed room for a journal.
func (r *rig) excuse(member *lab.Node) {
	if n := r.nodes[member]; strings.Contains(n.log.String()[n.logStart:], `lose the allowance that it holds" reason="no space`) {
		r.NoteCrash(member)
	}
}

func (r *rig) Break(f lab.Fault, members []*lab.Node) (hit []*lab.Node, repair func()) {
	var wg sync.WaitGroup
	stops := f.Kind == lab.Stop || f.Kind == lab.Relapse
	repairs, exits := make([]func(), len(members)), make([]error, len(members))
	for i, member := range members {
		switch n := r.nodes[member]; {
		case f.Kind == lab.Kill && n.run != nil:
			r.kill(member)
			repairs[i] = n.revive
		case f.Kind == lab.CrashLoop && n.run != nil:
			r.kill(member)
			repairs[i] = func() { r.crashLoop(f, member) }
		case !stops:
			repairs[i] = r.breakHost(f, n, i)
		case n.run != nil && n.pauses == 0 && n.hungDisks == 0: // or it would never end
			if repairs[i] = n.revive; f.Kind == lab.Relapse {
				repairs[i] = func() { r.relapse(f, member) }
			}
			wg.Go(func() { exits[i] = n.takeRun().stop() })
		}
	}
	wg.Wait()
	for i, member := range members {
		if repairs[i] != nil {
			if hit = append(hit, member); stops {
				r.bury(member, exits[i])
			}
		}
	}
	repairs = slices.DeleteFunc(repairs, func(repair func()) bool { return repair == nil })
	return hit, func() {
		for _, repair := range repairs {
			repair()
		}
	}
}

func (n *node) revive() {
	if n.run == nil {
		n.start()
	}
}

// unsentFile has the Settles that a node could not send before it stopped.
const unsentFile = "unsent.cbor"

// relapse starts a node, and kills it just after one of its saved Settles has landed.
func (r *rig) relapse(f lab.Fault, member *lab.Node) {
	n := r.nodes[member]
	r.CheckAlive()
	if n.revive(); !n.host.HasFile(unsentFile) {
		return
	}
	var before uint64
	for deadline := time.Now().Add(3 * lease); time.Now().Before(deadline) && n.host.HasFile(unsentFile); time.Sleep(500 * time.Microsecond) {
		now := r.settlesOf(member)
		if before == 0 || now <= before {
			before = max(before, now)
			continue
		}
		time.Sleep(f.Between(0, 2*time.Millisecond))
		r.kill(member)
		n.start()
		return
	}
}

// crashLoop kills a node again and again, at any moment, and last in the midst of its recovery.
func (r *rig) crashLoop(f lab.Fault, member *lab.Node) {
	n := r.nodes[member]
	for _, life := range f.Lives(lease) {
		r.CheckAlive() // this takes long, and a disk that was full may just have been repaired
		n.revive()
		time.Sleep(life)
		r.kill(member)
	}
	n.start()
	time.Sleep(20 * time.Millisecond) // for it to read its journal
	r.relapse(f, member)
}

// settlesOf counts a node's Settles, as some other node has them. It is 0 if none serves.
func (r *rig) settlesOf(member *lab.Node) (seq uint64) {
	for _, other := range r.Without(member) {
		running := r.nodes[other].running()
		if running == nil || r.nodes[other].pauses > 0 {
			continue
		}
		if view, err := running.node.View(); err == nil {
			for _, b := range view.State.Boots() {
				if strings.HasPrefix(b.Node, member.Name) {
					seq += b.Seq
				}
			}
			break
		}
	}
	return seq
}

// breakHost returns nil if there is nothing to break. nth is the node's place among the fault's.
func (r *rig) breakHost(f lab.Fault, n *node, nth int) (repair func()) {
	side := 1 - 2*((f.Pick>>8+nth)%2)
	switch h := n.host; f.Kind {
	case lab.Kill, lab.CrashLoop:
		return nil // it is down
	case lab.PowerLoss, lab.Wipe:
		if n.run == nil && !n.owes && f.Kind != lab.Wipe {
			return nil
		}
		r.crash(n, map[lab.Kind]func(){lab.PowerLoss: h.PowerOff, lab.Wipe: h.Wipe}[f.Kind])
		n.owes = false
		return n.revive
	case lab.Frozen: // a store that blocks soon holds up the whole Go runtime
		mend := r.breakHost(lab.Fault{Kind: lab.HungDisk}, n, nth)
		time.Sleep(f.Between(0, time.Second))
		resume := r.breakHost(lab.Fault{Kind: lab.Pause}, n, nth)
		return func() { mend(); resume() }
	case lab.Pause:
		resume := h.Pause()
		n.pauses++
		return func() { resume(); n.pauses-- }
	case lab.Suspend:
		return n.suspend()
	case lab.SlowDisk:
		return h.SpoilDisk(cluster.DiskFault{Slow: f.Between(20*time.Millisecond, 1500*time.Millisecond)})
	case lab.HungDisk:
		mend := h.SpoilDisk(cluster.DiskFault{Slow: time.Hour})
		n.hungDisks++
		return func() { mend(); n.hungDisks-- }
	case lab.FullDisk:
		mend := h.SpoilDisk(cluster.DiskFault{Full: true})
		n.fullDisks++
		return func() { mend(); n.fullDisks-- }
	case lab.Step:
		return h.Step(time.Duration(side) * f.Between(20*time.Second, 72*time.Hour))
	}
	// Small errors of one clock would add up to more than the promises allow.
	if r.skewed[n] || n.suspends > 0 {
		return nil
	}
	var mend func()
	if r.skewed[n] = true; f.Kind == lab.Skew {
		mend = n.host.Step(time.Duration(side) * f.Between(0, 2*time.Second))
	} else {
		mend = n.host.Drag(0.019)
	}
	return func() { n.whenAwake(func() { mend(); r.skewed[n] = false }) }
}

func (n *node) suspend() (repair func()) {
	resume := n.host.Suspend()
	n.pauses, n.suspends = n.pauses+1, n.suspends+1
	return func() {
		resume()
		if n.pauses, n.suspends = n.pauses-1, n.suspends-1; n.suspends == 0 && n.onWaking != nil {
			time.Sleep(100 * time.Millisecond)
			n.onWaking()
			n.onWaking = nil
		}
	}
}

// whenAwake puts off a small change of the calendar. During a suspend it would
// hide time from both clocks, which the first promise assumes not to happen.
func (n *node) whenAwake(change func()) {
	if n.suspends > 0 {
		n.onWaking = change
	} else {
		change()
	}
}

func (r *rig) Spoil(f lab.Fault, cuts []lab.Cut) (repair func()) {
	var faults []*cluster.LinkFault
	for _, c := range cuts {
		fault := &cluster.LinkFault{From: r.nodes[c.From].host, To: r.nodes[c.To].host, Loss: 1}
		switch f.Kind {
		case lab.NoCalls, lab.NoDials:
			fault.OnlyDialed = true
		case lab.Lossy:
			fault.Loss = 0.3
		case lab.Delay:
			fault.Loss, fault.Delay = 0, f.Between(10*time.Millisecond, 150*time.Millisecond)
		}
		faults = append(faults, fault)
	}
	return r.world.Spoil(faults...)
}
