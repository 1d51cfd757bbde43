package bench

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// busyPast is the backup of a cluster in which every key has a quota, every owner a
// plan, and all of them were used today, in no order.
func busyPast(b *testing.B, keys keySet, owners int) string {
	now := time.Now()
	p := newPast(b, now)
	keyspace, _ := fsm.KeyspaceDefaults(fsm.DefaultKeyspace)
	p.apply(now, fsm.Command{PutTier: &fsm.Tier{Name: "plan", Limits: []limiter.Limit{{Name: "monthly", Size: 1e6, Window: limiter.Month}}}})
	p.apply(now, fsm.Command{PutKeyspace: keyspace, KeyspacePlan: &fsm.PlanChange{Tier: new("plan")}})
	var batch []fsm.ImportKey
	for i := range keys.count {
		batch = append(batch, fsm.ImportKey{Key: fsm.Key{
			ID: fmt.Sprintf("%026d", i), Hash: fsm.HashSecret(keys.secret(i)), Prefix: fmt.Sprintf("kt_%06x", i), Keyspace: fsm.DefaultKeyspace,
			Name: fmt.Sprint("production key ", i), Owner: fmt.Sprint("org-", i%owners), Tier: "builder",
		}})
		if len(batch) == client.MaxImportBatch {
			p.apply(now, fsm.Command{ImportKeys: batch})
			batch = nil
		}
	}
	random := rand.New(rand.NewPCG(1, 1))
	var lines limiter.Settlement
	for i := range keys.count {
		k, used := p.state.Key(fmt.Sprintf("%026d", i)), 1+random.Int64N(10_000)
		rules, _ := p.state.Policy().Rules(nil, k, now.UnixMilli())
		for _, r := range rules {
			lines.Reports = append(lines.Reports, limiter.Report{Ref: r.Ref(), Unheld: used})
		}
		lines.Counts = append(lines.Counts, limiter.Count{
			Key: k.Subject(), Owner: rules[1].Subject, FirstMs: now.UnixMilli(), Admitted: used, Used: used, LastUsedMs: now.UnixMilli() - random.Int64N(60_000),
		})
		if len(lines.Counts) == 1000 {
			p.seq++
			p.apply(now, fsm.Command{Settle: &fsm.Settle{Node: "past", Boot: 1, Count: 1, Seq: p.seq, Settlement: lines}})
			lines = limiter.Settlement{}
		}
	}
	return p.backup()
}

// BenchmarkConsole loads each page that reads keys or owners. The node is not pinned.
func BenchmarkConsole(b *testing.B) {
	const times, formType = 11, "Content-Type: application/x-www-form-urlencoded"
	keys := keySet{name: "console", count: 1_000_000}
	for _, owners := range []int{200_000, 1_000_000} {
		b.Run(fmt.Sprint(owners), func(b *testing.B) {
			backup := busyPast(b, keys, owners)
			ownHeap() // so that this process collects nothing while the node is timed
			c := testbed.Start(b, testbed.Options{Nodes: 1})
			command(b, c, "restore", backup)
			n := c.Nodes[0]
			n.AwaitReady()
			n.LiveHeap() // and the node has collected what the restore left
			testbed.Eventually(b, func() error {
				if percent := busiest(b, c.Nodes, func() { time.Sleep(2 * time.Second) }); percent > 10 {
					return fmt.Errorf("the node still uses %.0f%% of a core after the restore", percent)
				}
				return nil
			})
			cookie, err := http.ParseSetCookie(n.Send(http.MethodPost, "/console/sign-in", "credential="+testbed.RootToken, formType).Header.Get("Set-Cookie"))
			if err != nil {
				b.Fatal(err)
			}

			id := fmt.Sprintf("%026d", 77)
			for _, page := range []struct{ name, path, form, shows string }{
				{"Overview", "", "", "1,000,000 seen today"},
				{"Owners", "owners", "", fmt.Sprint("org-", owners-1)},
				{"Owners by last use", "owners?sort=used", "", "org-"},
				{"Owners, searched", "owners?q=org-77", "", ">org-77<"},
				{"Owners on a plan that none has", "owners?tier=partner", "", "No owner matches"},
				{"An owner", "owners/default?name=org-77", "", "production key 77<"},
				{"Its statements as CSV", "owners/default/statements.csv?name=org-77", "", "default,org-77,"},
				{"Keys", "keys", "", "production key 999999"},
				{"Keys by last use", "keys?sort=used", "", "production key"},
				{"Keys, a search that finds nothing", "keys?q=absent", "", "No key matches"},
				{"A key", "keys/" + id, "", "production key 77<"},
				{"New key", "new-key", "", "Create key"},
				{"Why refused, by secret", "explain", "key=" + keys.secret(77), "production key 77<"},
				{"Why refused, by prefix", "explain", "key=kt_00004d", "production key 77<"},
				{"Why refused, with no match", "explain", "key=absent", "Not found"},
				{"Keyspaces", "keyspaces", "", "unused built-in"},
				{"Gates", "gates", "", "unused built-in"},
				{"Audit", "audit", "", "Imported"},
			} {
				method := http.MethodGet
				if page.form != "" {
					method = http.MethodPost
				}
				var took []time.Duration
				before := cpuTime(b, n)
				for range times {
					began := time.Now()
					r := n.Send(method, "/console/"+page.path, page.form, formType, "Cookie: "+cookie.Name+"="+cookie.Value)
					if took = append(took, time.Since(began)); r.Status != http.StatusOK || !strings.Contains(r.Body, page.shows) {
						b.Fatalf("%s lacks %q: %s", page.name, page.shows, r)
					}
				}
				report("%d keys, %d owners | %s | median %s | slowest %s | %s of CPU",
					keys.count, owners, page.name, ms(median(took)), ms(quantile(took, 1)), ms((cpuTime(b, n)-before)/times))
			}
		})
	}
}
