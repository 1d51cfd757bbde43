package consensus

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/datadir"
	"github.com/keytoll/keytoll/fsm"
)

// ChangeTimeout is how long a change of the members may take.
const ChangeTimeout = 5 * time.Second

// ErrFounded means that this node's log has begun already.
var ErrFounded = errors.New("this node has a log already")

// Member is a node in Raft's configuration.
type Member struct {
	ID      string
	Address string // as last recorded; dialing prefers the address book
	Voter   bool
}

// Name is the name that its operator gave it.
func (m Member) Name() string { return datadir.NameOf(m.ID) }

func (m Member) server() (raft.ServerID, raft.ServerAddress) {
	return raft.ServerID(m.ID), serverAddress(m.ID, m.Address)
}

// serverAddress is unique to a node, as Raft requires, even when a new node
// takes a dead one's place.
func serverAddress(id, address string) raft.ServerAddress {
	return raft.ServerAddress(id + "@" + address)
}

// Members is one version of Raft's configuration.
type Members []Member

// Find returns the member with an id.
func (all Members) Find(id string) (Member, bool) {
	if i := slices.IndexFunc(all, func(m Member) bool { return m.ID == id }); i >= 0 {
		return all[i], true
	}
	return Member{}, false
}

// Where returns the members that match.
func (all Members) Where(match func(Member) bool) Members {
	return slices.DeleteFunc(slices.Clone(all), func(m Member) bool { return !match(m) })
}

// Voters returns the members that vote.
func (all Members) Voters() Members { return all.Where(func(m Member) bool { return m.Voter }) }

// Members returns the latest configuration that this node has.
func (r *Raft) Members() Members {
	running := r.raft.Load()
	if running == nil {
		return nil
	}
	servers := running.GetConfiguration().Configuration().Servers
	members := make(Members, len(servers))
	for i, s := range servers {
		_, address, _ := strings.Cut(string(s.Address), "@")
		members[i] = Member{ID: string(s.ID), Address: address, Voter: s.Suffrage == raft.Voter}
	}
	return members
}

func votersOnly(members Members) (c raft.Configuration) {
	for _, m := range members {
		id, address := m.server()
		c.Servers = append(c.Servers, raft.Server{ID: id, Address: address})
	}
	return c
}

// Found starts the log on this node alone. The other founders learn of it when
// they are asked for their votes. If this node is the first to lead, as it
// almost always is, first comes before any other command.
func (r *Raft) Found(ctx context.Context, founders Members, first *fsm.Command) error {
	if first != nil {
		data, err := identify(first)
		if err != nil {
			return err
		}
		r.firstCommand.set(data)
	}
	err := finish(ctx, r.raft.Load().BootstrapCluster(votersOnly(founders)))
	if err != nil {
		r.firstCommand.set(nil)
	}
	if errors.Is(err, raft.ErrCantBootstrap) {
		return ErrFounded
	}
	return err
}

// firstCommand waits for the founder to lead. The zero value has none.
type firstCommand struct {
	mu   sync.Mutex
	data []byte
}

func (f *firstCommand) set(data []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.data = data
}

// send queues the command, unless the log has begun without it. Nothing else is
// queued yet, so this does not wait.
func (f *firstCommand) send(r *Raft) {
	f.mu.Lock()
	defer f.mu.Unlock()
	const bootstrapAndElection = 2
	if running := r.raft.Load(); f.data != nil && running.LastIndex() <= bootstrapAndElection {
		running.Apply(f.data, attemptTimeout)
	}
	f.data = nil
}

// Add adds a member without a vote. For one that is there, it changes only the address.
func (r *Raft) Add(ctx context.Context, m Member) error {
	id, address := m.server()
	return finish(ctx, r.raft.Load().AddNonvoter(id, address, 0, ChangeTimeout))
}

// Promote gives a member the vote.
func (r *Raft) Promote(ctx context.Context, m Member) error {
	id, address := m.server()
	return finish(ctx, r.raft.Load().AddVoter(id, address, 0, ChangeTimeout))
}

// Demote takes a member's vote.
func (r *Raft) Demote(ctx context.Context, m Member) error {
	return finish(ctx, r.raft.Load().DemoteVoter(raft.ServerID(m.ID), 0, ChangeTimeout))
}

// Remove takes a member out.
func (r *Raft) Remove(ctx context.Context, m Member) error {
	return finish(ctx, r.raft.Load().RemoveServer(raft.ServerID(m.ID), 0, ChangeTimeout))
}
