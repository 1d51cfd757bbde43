package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// past makes the backup of a cluster with a long life behind it. It gives the
// real state machine the commands that such a cluster's log would have held.
type past struct {
	b          *testing.B
	state      *fsm.State
	index, seq uint64
}

func newPast(b *testing.B, at time.Time) *past {
	p := &past{b: b, state: fsm.New()}
	p.apply(at, fsm.Command{RaiseFormat: fsm.Format})
	return p
}

func (p *past) apply(at time.Time, c fsm.Command) {
	p.index++
	if c.AtMs = at.UnixMilli(); c.Settle == nil {
		binary.BigEndian.PutUint64(c.ID[:], p.index)
	}
	if r := p.state.Apply(p.index, &c); r.Fault != nil {
		p.b.Fatalf("%+v", r.Fault)
	}
}

// addKeys gives each owner the same number of keys.
func (p *past) addKeys(at time.Time, keys keySet, owners int, expiresAtMs int64) {
	var batch []fsm.ImportKey
	for i := range keys.count {
		batch = append(batch, fsm.ImportKey{Key: fsm.Key{
			ID: fmt.Sprintf("%026d", i), Hash: fsm.HashSecret(keys.secret(i)), Keyspace: fsm.DefaultKeyspace,
			Name: "production key " + strconv.Itoa(i), Owner: "org-" + strconv.Itoa(i%owners), ExpiresAtMs: expiresAtMs,
		}})
		if len(batch) == client.MaxImportBatch || i == keys.count-1 {
			p.apply(at, fsm.Command{ImportKeys: batch})
			batch = nil
		}
	}
}

// use reports a few thousand requests for each key, which has the owner of its own number.
func (p *past) use(at time.Time, keys int) {
	var lines limiter.Settlement
	for i := range uint32(keys) {
		lines.Counts = append(lines.Counts, limiter.Count{
			Key: limiter.KeySubject(i), Owner: limiter.OwnerSubject(i), FirstMs: at.UnixMilli(), Admitted: 5000, Used: 20_000, LastUsedMs: at.UnixMilli(),
		})
		if len(lines.Counts) == 1000 || int(i) == keys-1 {
			p.seq++
			p.apply(at, fsm.Command{Settle: &fsm.Settle{Node: "past", Boot: 1, Count: 1, Seq: p.seq, LeaseMs: 5000, Settlement: lines}})
			lines.Counts = nil
		}
	}
}

func (p *past) backup() string {
	path := filepath.Join(p.b.TempDir(), "backup")
	file, err := os.Create(path)
	if err == nil {
		_, err = p.state.Capture().Write(file)
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		p.b.Fatal(err)
	}
	return path
}

func command(b *testing.B, c *testbed.Cluster, args ...string) string {
	out := testbed.Run(b, c.ClientEnv(), args...)
	if out.Code != 0 {
		b.Fatalf("%v: %s", args, out.Err)
	}
	return out.Out
}

func ownHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func BenchmarkStatements(b *testing.B) {
	const owners, months = 200_000, 25
	now := time.Now().UTC()
	turn := time.Date(now.Year(), now.Month()+1, 1, 0, 0, 0, 0, time.UTC)
	first := turn.AddDate(0, -months, 14)
	keys, p := keySet{name: "billed", count: owners}, newPast(b, first)
	keyspace, _ := fsm.KeyspaceDefaults(fsm.DefaultKeyspace)
	p.apply(first, fsm.Command{PutTier: &fsm.Tier{Name: "plan", Limits: []limiter.Limit{{Name: "monthly", Size: 1e9, Window: limiter.Month}}}})
	p.apply(first, fsm.Command{PutKeyspace: keyspace, KeyspacePlan: &fsm.PlanChange{Tier: new("plan")}})
	p.addKeys(first, keys, owners, 0)
	unused := ownHeap()
	for month := range months {
		p.use(first.AddDate(0, month, 0), owners)
	}
	report("%d owners | Live heap for their usage and %d months of statements | %d MB", owners, months, (ownHeap()-unused)/1e6)
	backup, shifted := p.backup(), withCalendar(b)
	p.state = nil

	turnsAt := time.Now().Add(50 * time.Second)
	c := startPinned(b, testbed.Options{Binary: shifted, Env: []string{fmt.Sprint("SHIFT=", turn.Sub(turnsAt))}})
	command(b, c, "restore", backup)
	n := c.Follower()
	began := time.Now()
	csv := command(b, c, "statements", "--month", turn.AddDate(0, -2, 0).Format("2006-01"), "--csv")
	report("%d owners | A month's statements as CSV | %.1f s", owners, time.Since(began).Seconds())
	if rows := strings.Count(csv, ",true,5000,0,20000"); rows != owners {
		b.Fatalf("%d rows are as expected; the file begins:\n%.500s", rows, csv)
	}
	report("%d owners | A node's live heap, and its resident memory | %d MB and %d MB", owners, n.LiveHeap()/1e6, megabytes(b, c.Nodes, "VmRSS"))

	if time.Until(turnsAt) < 9*time.Second {
		b.Fatal("the month turns too soon on this machine")
	}
	time.Sleep(time.Until(turnsAt.Add(-9 * time.Second)))
	keys.count = 10_000
	l := load{keys: keys, seconds: 4}
	load{keys: keys}.run(b, n.URL())
	before, across := l.run(b, n.URL()), l.run(b, n.URL())
	if before.refused+across.refused > 0 {
		b.Errorf("%d requests were refused", before.refused+across.refused)
	}
	report("%d owners | Four seconds across the turn of the month, 10,000 of them busy | %.2f of the rate before, p99 %s, worst %s",
		owners, across.perSecond/before.perSecond, ms(across.p99), ms(across.worst))
	testbed.Eventually(b, func() error {
		if rows := strings.Count(command(b, c, "statements", "--month", turn.Format("2006-01"), "--csv"), ",false,"); rows != keys.count {
			return fmt.Errorf("the new month has %d statements", rows)
		}
		return nil
	})
}

// The nodes are not pinned here.
func BenchmarkPurge(b *testing.B) {
	const count = 1_000_000
	then := time.Now().Add(-time.Hour)
	p := newPast(b, then)
	p.addKeys(then, keySet{name: "purged", count: count}, count/5, then.Add(time.Minute).UnixMilli())
	backup := p.backup()
	p.state = nil

	c := testbed.Start(b, testbed.Options{})
	n := c.Follower()
	empty := n.LiveHeap()
	command(b, c, "restore", backup)
	probe := n.CreateKey(`{"limits": [{"name": "daily", "limit": 1000000000, "window": "day"}]}`).Secret
	if held := n.Metric("keytoll_keys"); held != count+1 {
		b.Fatalf("the cluster has %v keys", held)
	}
	full := n.LiveHeap()
	report("%d keys | Purging them all | %s", count, watch(b, c.Nodes, probe, func() {
		command(b, c, "keyspaces", "put", "default", "--purge-after", "1m")
		for began := time.Now(); n.Metric("keytoll_keys") > 1; time.Sleep(200 * time.Millisecond) {
			if time.Since(began) > 5*time.Minute {
				b.Errorf("%v keys are left", n.Metric("keytoll_keys"))
				return
			}
		}
	}))
	report("%d keys | A node's live heap: empty, with the keys, and after the purge | %d, %d and %d MB", count, empty/1e6, full/1e6, n.LiveHeap()/1e6)
}
