package raftnet

import (
	"context"
	"io"
	"log/slog"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/wire"
)

const (
	leaderID, followerID = "leader", "follower"
	term                 = 2
	patience             = 30 * time.Second
)

// counter is a state that is only the index of its last entry.
type counter struct{ atomic.Uint64 }

func (c *counter) Apply(entry *raft.Log) any {
	c.Store(entry.Index)
	return nil
}

func (c *counter) Snapshot() (raft.FSMSnapshot, error) { return nil, raft.ErrNothingNewToSnapshot }

func (c *counter) Restore(from io.ReadCloser) error {
	text, _ := io.ReadAll(from)
	index, err := strconv.ParseUint(string(text), 10, 64)
	c.Store(index)
	return err
}

type endpoint struct {
	id        string
	addresses map[string]string
}

func (e endpoint) Self() wire.Self                  { return wire.Self{ID: e.id} }
func (e endpoint) RecordedAddress(id string) string { return e.addresses[id] }
func (endpoint) Admit(wire.Hello) error             { return nil }
func (endpoint) Missed(wire.Hello)                  {}

// pair is a real follower, and a transport through which the test plays its leader.
type pair struct {
	t        *testing.T
	leader   *Transport
	state    counter
	follower *raft.Raft
}

func newPair(t *testing.T) *pair {
	var follower atomic.Pointer[raft.Raft]
	addresses := map[string]string{}
	open := func(id string) *Transport {
		port, err := wire.Listen(wire.System{}, "127.0.0.1:0", []string{"a secret"}, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(port.Close)
		port.SetHost(endpoint{id, addresses})
		port.Serve()
		addresses[id] = port.Addr().String()
		transport := New(Config{
			Port: port, Self: raft.ServerAddress(id), Log: hclog.NewNullLogger(),
			Leads:       func(uint64, raft.ServerID) bool { return false },
			Follows:     func(uint64) bool { return false },
			Entry:       func(uint64) (*raft.Log, bool) { return nil, false },
			AwaitStored: func(context.Context, uint64) error { return nil },
			Applied:     func() uint64 { return follower.Load().AppliedIndex() },
		})
		t.Cleanup(func() { _ = transport.Close() })
		return transport
	}
	p := &pair{t: t, leader: open(leaderID)}
	config, store := raft.DefaultConfig(), raft.NewInmemStore()
	config.LocalID, config.Logger = followerID, hclog.NewNullLogger()
	r, err := raft.NewRaft(config, &p.state, store, store, raft.NewInmemSnapshotStore(), open(followerID))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Shutdown() })
	follower.Store(r)
	p.follower = r
	return p
}

var header = raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(leaderID), Addr: []byte(leaderID)}

func snapshotAt(index uint64, size int) *raft.InstallSnapshotRequest {
	voters := raft.Configuration{Servers: []raft.Server{{ID: leaderID, Address: leaderID}}}
	return &raft.InstallSnapshotRequest{
		RPCHeader: header, SnapshotVersion: raft.SnapshotVersionMax, Term: term, LastLogIndex: index, LastLogTerm: term,
		Configuration: raft.EncodeConfiguration(voters), ConfigurationIndex: 1, Size: int64(size),
	}
}

func (p *pair) install(index uint64) {
	p.t.Helper()
	var response raft.InstallSnapshotResponse
	text := strconv.FormatUint(index, 10)
	if err := p.leader.InstallSnapshot(followerID, "", snapshotAt(index, len(text)), &response, strings.NewReader(text)); err != nil || !response.Success {
		p.t.Fatalf("the snapshot at %d got %+v, %v", index, response, err)
	}
}

func (p *pair) commit(index uint64) bool {
	var response raft.AppendEntriesResponse
	err := p.leader.AppendEntries(followerID, "", &raft.AppendEntriesRequest{
		RPCHeader: header, Term: term, PrevLogEntry: index - 1, PrevLogTerm: term,
		Entries: []*raft.Log{{Index: index, Term: term}}, LeaderCommitIndex: index,
	}, &response)
	return err == nil && response.Success
}

func (p *pair) eventually(what string, done func() bool) {
	p.t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("the follower did not %s in %s", what, patience)
		}
	}
}

func TestLateSnapshotDoesNotTakeTheStateBack(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.install(10)
	p.eventually("apply entry 11", func() bool { return p.commit(11) && p.state.Load() == 11 })

	p.install(10)
	if got := p.state.Load(); got != 11 {
		t.Fatalf("the state went back from entry 11 to %d", got)
	}
	p.install(20)
	if got := p.state.Load(); got != 20 {
		t.Fatalf("the state is at entry %d after a snapshot at 20", got)
	}
}

// silence is a reader that waits until it is closed.
type silence struct{ reached, over chan struct{} }

func (s silence) Read([]byte) (int, error) {
	close(s.reached)
	<-s.over
	return 0, io.ErrUnexpectedEOF
}

func TestStalledSnapshotDoesNotHoldTheFollower(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.install(10)

	// The leader goes silent in mid-transfer, and its connection stays open.
	const sent = 16 << 20 // more than the buffers on the way hold
	rest := silence{make(chan struct{}), make(chan struct{})}
	defer close(rest.over)
	ended := make(chan error, 1)
	go func() {
		data := io.MultiReader(strings.NewReader(strings.Repeat("0", sent)), rest)
		ended <- p.leader.InstallSnapshot(followerID, "", snapshotAt(20, 2*sent), new(raft.InstallSnapshotResponse), data)
	}()
	select {
	case <-rest.reached:
	case err := <-ended:
		t.Fatalf("the transfer ended early: %v", err)
	}
	p.eventually("take another entry", func() bool { return p.commit(11) })
}

// The leader sends entries again if their answer was lost.
func TestEntriesAfterASnapshotCanBeSentAgain(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.install(10)
	for _, index := range []uint64{11, 11, 12, 9, 11, 13} {
		p.eventually("take entry "+strconv.FormatUint(index, 10), func() bool { return p.commit(index) })
	}
	p.eventually("apply entry 13", func() bool { return p.state.Load() == 13 })
	if p.commit(15) {
		t.Error("the follower took an entry after a gap")
	}
}
