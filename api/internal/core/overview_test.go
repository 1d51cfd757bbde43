package core

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

const surveyedAtMs = 1_800_000_000_000

// surveyedState has keys "0" to n-1. Key i has made i+1 requests against a
// quota of n, and all share an owner whose own quota is spent.
func surveyedState(t testing.TB, n int) *fsm.State {
	state, index := fsm.New(), uint64(0)
	apply := func(c *fsm.Command) {
		index++
		binary.BigEndian.PutUint64(c.ID[:], index)
		c.AtMs = surveyedAtMs
		if r := state.Apply(index, c); r.Fault != nil {
			t.Fatal(r.Fault)
		}
	}
	daily := func(size int) []limiter.Limit {
		return []limiter.Limit{{Name: "daily", Size: int64(size), Window: limiter.Day}}
	}
	ks, _ := fsm.KeyspaceDefaults(fsm.DefaultKeyspace)
	ks.MaxKeysPerOwner = n
	apply(&fsm.Command{PutKeyspace: ks})
	apply(&fsm.Command{PutOwner: &fsm.PutOwner{Name: fsm.OwnerName{Keyspace: ks.Name, Owner: "acme"}, Settings: fsm.OwnerSettings{Limits: daily(1)}}})
	for i := range n {
		id := strconv.Itoa(i)
		apply(&fsm.Command{CreateKey: &fsm.CreateKey{Key: fsm.Key{ID: id, Hash: fsm.HashSecret(id), Keyspace: ks.Name, Owner: "acme", Limits: daily(n)}}})
	}
	var traffic limiter.Settlement
	// Keys call in no order, so their usage lies scattered in memory.
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(n) {
		rules, _ := state.Policy().Rules(nil, state.Key(strconv.Itoa(i)), surveyedAtMs)
		for _, r := range rules {
			traffic.Reports = append(traffic.Reports, limiter.Report{Ref: r.Ref(), Unheld: int64(i + 1)})
		}
		traffic.Tallies = append(traffic.Tallies, limiter.Tally{Key: rules[0].Subject, Day: rules[0].Period, Admitted: int64(i + 1)})
	}
	apply(&fsm.Command{Settle: &fsm.Settle{Node: "n1", Boot: 1, Count: 1, Seq: 1, Settlement: traffic}})
	apply(&fsm.Command{RevokeKey: strconv.Itoa(n - 1)})
	return state
}

func TestOverviewRanksKeysAndQuotas(t *testing.T) {
	state := surveyedState(t, 20)
	o := survey(state, surveyedAtMs)
	if o.keys != 20 || o.active != 19 || o.usedToday != 20 {
		t.Errorf("counted %d keys, %d active and %d used", o.keys, o.active, o.usedToday)
	}
	busiest := convertAll(keysOf(state, o.busiest.entries), func(k *fsm.Key) string { return k.ID })
	if want := []string{"19", "18", "17", "16", "15", "14"}; !slices.Equal(busiest, want) {
		t.Errorf("the busiest are %v, want %v", busiest, want)
	}
	near := convertAll(o.near.entries, func(e entry) string {
		n, _ := nearQuotaOf(state, e.subject, surveyedAtMs)
		if n.Key == nil {
			return n.Owner.Owner
		}
		return n.Key.ID
	})
	if want := []string{"acme", "18", "17", "16", "15"}; !slices.Equal(near, want) {
		t.Errorf("near their quota are %v, want %v: the owner once, and no revoked key", near, want)
	}
	if o := survey(state, surveyedAtMs+24*60*60*1000); o.usedToday+len(o.busiest.entries)+len(o.near.entries) != 0 {
		t.Errorf("the next day still has %+v", o)
	}
}

func TestRankedPagesHaveEachKeyOnce(t *testing.T) {
	const keys = 103
	state := surveyedState(t, keys)
	for _, scores := range []int64{1, 7} { // with one score, the scans are in order
		var got []entry
		for cursor := new(""); cursor != nil; {
			page, next, err := rankedPage(Paging{Limit: 10, Cursor: *cursor}, state.ScanParts(3, fsm.ReadsKeyUsage), scores == 1, func(k *fsm.Key) (entry, bool) {
				return entry{int64(k.Serial()) % scores, int64(k.Serial()), k.Subject()}, true
			})
			if err != nil {
				t.Fatal(err)
			}
			got, cursor = append(got, page...), next
		}
		if !slices.IsSortedFunc(got, compareEntries) || len(got) != keys || len(slices.Compact(got)) != keys {
			t.Errorf("with %d scores, the pages have %v", scores, got)
		}
	}
}

func TestOverviewAllocatesNothingPerKey(t *testing.T) {
	state := surveyedState(t, 5000)
	if allocations := testing.AllocsPerRun(3, func() { survey(state, surveyedAtMs) }); allocations > 200 {
		t.Errorf("%v allocations for 5,000 keys", allocations)
	}
}

func BenchmarkOverviewOfAMillionBusyKeys(b *testing.B) {
	state := surveyedState(b, 1_000_000)
	for b.Loop() {
		survey(state, surveyedAtMs)
	}
}
