//go:build browser

package browser

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// sampleKeys are made-up customers, with the requests that each makes on an average day.
var sampleKeys = []struct {
	name, owner, tier string
	perDay            float64
}{
	{"Checkout service", "larkspur-freight", "partner", 88_000},
	{"Tracking widget", "larkspur-freight", "partner", 31_000},
	{"Production", "bluefin-analytics", "partner", 64_000},
	{"Nightly export", "bluefin-analytics", "builder", 4_200},
	{"Mobile app", "quarry-labs", "partner", 42_000},
	{"Storefront", "tidewater-goods", "builder", 12_500},
	{"Price crawler", "ferrous-metrics", "explorer", 21_000},
	{"Inventory sync", "copperleaf-supply", "builder", 7_300},
	{"Trial", "halyard-studio", "explorer", 60},
	{"Staging", "quarry-labs", "builder", 900},
	{"CI pipeline", "tidewater-goods", "builder", 350},
	{"Old dashboard", "copperleaf-supply", "builder", 1_500},
	{"Conference demo", "halyard-studio", "explorer", 0},
	// These have only their owners' plans.
	{"Patient portal", "meridian-health", "", 9_000},
	{"Lab results feed", "meridian-health", "", 5_500},
	{"Support assistant", "saffron-ai", "", 2_600},
}

// sample is five weeks of a cluster's life, played into the real state machine.
// Nodes keep their own time, so history can reach them only as a backup.
type sample struct {
	t       *testing.T
	state   *fsm.State
	random  *rand.Rand
	now     time.Time
	index   uint64
	settles uint64
	keys    []*fsm.Key
}

func sampleSecret(i int) string {
	return fmt.Sprintf("kt_%.40x", fsm.HashSecret(fmt.Sprint("sample ", i)))[:43]
}

// loadSample restores the sample into a cluster, and returns its keys.
func loadSample(t *testing.T, c *testbed.Cluster) []*fsm.Key {
	const day = 24 * time.Hour
	end := time.Now().UTC()
	s := &sample{t: t, state: fsm.New(), random: rand.New(rand.NewPCG(8, 8)), now: end.Add(-fsm.HistoryDays * day)}
	s.apply(&fsm.Command{RaiseFormat: fsm.Format})
	s.createKeys()
	s.sellPlans()
	s.serve(end.Add(-9*day), time.Hour)
	s.apply(&fsm.Command{RotateKey: &fsm.RotateKey{ID: s.keys[2].ID, Hash: fsm.HashSecret(sampleSecret(-1)), Prefix: sampleSecret(-1)[:9]}})
	s.apply(&fsm.Command{ChangeKey: &fsm.ChangeKey{
		ID: s.keys[0].ID, Metadata: new(`{"plan":"annual","region":"eu-west"}`),
		AllowedIPs: &[]netip.Prefix{netip.MustParsePrefix("203.0.113.0/24"), netip.MustParsePrefix("2001:db8::/48")},
	}})
	s.serve(end.Add(-2*day), time.Hour)
	s.apply(&fsm.Command{RevokeKey: s.keys[11].ID})
	s.apply(&fsm.Command{ChangeKey: &fsm.ChangeKey{ID: s.keys[10].ID, Disabled: new(true)}})
	s.apply(&fsm.Command{EditLimit: &fsm.EditLimit{Owner: ownerOf(15), Name: "credits", Add: new(int64(20_000_000))}})
	s.apply(&fsm.Command{RotateKey: &fsm.RotateKey{
		ID: s.keys[4].ID, Hash: fsm.HashSecret(sampleSecret(-2)), Prefix: sampleSecret(-2)[:9], GraceMs: (7 * day).Milliseconds(),
	}})
	s.serve(end, time.Minute)

	var backup bytes.Buffer
	if _, err := s.state.Capture().Write(&backup); err != nil {
		t.Fatal(err)
	}
	if r := c.Nodes[0].Admin(http.MethodPost, "/v1/restore", backup.String()); r.Status != http.StatusOK {
		t.Fatalf("restoring the sample: %s", r)
	}
	c.StartAll()
	putSampleDomain(c.Nodes[0])
	for range 3 {
		c.Nodes[0].Verify(client.VerifyRequest{Key: sampleSecret(15), Units: map[string]int64{"tokens": 4000}, Hold: "10m"})
	}
	sellPacks(c.Nodes[0])
	sellSearches(c.Nodes[0])
	for range 54 {
		c.Nodes[0].Send(http.MethodGet, "/v1/forward-auth/orders-write", "", "Authorization: Bearer "+sampleSecret(1))
	}
	return s.keys
}

// sellPacks puts a team and its member below an organization that has spent its month, one pack and part of another.
func sellPacks(n *testbed.Node) {
	put := func(path, body string) {
		n.Must(http.StatusOK, http.MethodPut, "/v1/keyspaces/default/owners/"+path, body)
	}
	put("orchard-group", `{"limits": [{"name": "monthly", "limit": 5000, "window": "month", "alertBelow": 500}]}`)
	put("orchard-research", `{"parent": "orchard-group", "limits": [{"name": "daily", "limit": 7000, "window": "day"}]}`)
	put("imogen", `{"parent": "orchard-research"}`)
	put("orchard-group/packs/welcome", `{"limit": "monthly", "amount": 1000, "expiresAt": "`+client.At(time.Now().AddDate(0, 0, 30)).String()+`"}`)
	put("orchard-group/packs/pi_3PqLw82eZvKYlo2C1x9TbN4d", `{"limit": "monthly", "amount": 20000}`)
	n.Verify(client.VerifyRequest{Key: n.CreateKey(`{"name": "Notebook", "owner": "imogen"}`).Secret, Cost: new(int64(7000))})
}

// sellSearches applies a policy with routes and a limit on trial, has an owner spend its searches, and erases another.
func sellSearches(n *testbed.Node) {
	n.Must(http.StatusOK, http.MethodPut, "/v1/policy", `{"units": {"searches": {}},
		"tiers": {"research": {"limits": [{"name": "searches", "limit": 10, "window": "month", "unit": "searches"},
			{"name": "fair-use", "limit": 8, "window": "day", "enforce": false}]}},
		"gates": {"catalog": {"keyspaces": ["default"], "routes": [{"path": "/health", "public": true},
			{"methods": ["GET"], "path": "/items/{id}"}, {"methods": ["POST"], "path": "/search", "units": {"searches": 1}},
			{"methods": ["POST"], "path": "/export/{rest...}", "scopes": ["orders:write"], "cost": 5}]}}}`)
	n.Must(http.StatusOK, http.MethodPut, "/v1/keyspaces/default/owners/org_2Nf8", `{"tier": "research", "metadata": {"company": "Wren & Alder"}}`)
	key := n.CreateKey(`{"name": "Catalog search", "owner": "org_2Nf8"}`)
	for range 12 {
		n.Verify(client.VerifyRequest{Key: key.Secret, Units: map[string]int64{"searches": 1}})
	}
	n.CreateKey(`{"name": "Side project", "owner": "former-customer"}`)
	n.Must(http.StatusAccepted, http.MethodPost, "/v1/keyspaces/default/owners/former-customer/erase", "")
}

const (
	markupValue = `<img src=x onerror="alert(1)">`
	longValue   = "/v2/organizations/0123456789abcdef0123456789abcdef/projects/0123456789abcdef0123456789abcdef/reports/quarterly/*"
)

func putSampleDomain(n *testbed.Node) {
	n.Must(http.StatusOK, http.MethodPut, "/v1/domains/edge", fmt.Sprintf(`{"descriptors": [
		{"key": "remote_address", "rate_limit": {"unit": "second", "requests_per_unit": 50}},
		{"key": "plan", "value": "free", "descriptors": [{"key": "user", "shadow_mode": true, "rate_limit": {"unit": "day", "requests_per_unit": 1000}}]},
		{"key": "path", "value": %q, "share_threshold": true, "rate_limit": {"unit": "minute", "requests_per_unit": 100}},
		{"key": "agent", "value": %q, "rate_limit": {"unlimited": true}}]}`, longValue, markupValue))
}

func (s *sample) apply(c *fsm.Command) *fsm.Key {
	s.index++
	c.AtMs = s.now.UnixMilli()
	if c.Settle == nil {
		binary.BigEndian.PutUint64(c.ID[:], s.index)
		c.Actor = fsm.Actor{Name: "root", Address: "192.0.2.17"}
		s.now = s.now.Add(time.Duration(s.random.IntN(600)) * time.Second)
	}
	r := s.state.Apply(s.index, c)
	if r.Fault != nil {
		s.t.Fatalf("making the sample: %v", r.Fault)
	}
	return r.Key
}

func (s *sample) createKeys() {
	credits := func(size int64) limiter.Limit {
		return limiter.Limit{Name: "credits", Size: size, Window: limiter.Total}
	}
	for i, customer := range sampleKeys {
		k := fsm.Key{
			ID: ulid.Make().String(), Hash: fsm.HashSecret(sampleSecret(i)), Prefix: sampleSecret(i)[:9], Keyspace: fsm.DefaultKeyspace,
			Name: customer.name, Owner: customer.owner, Tier: customer.tier, Scopes: []string{"orders:read"},
		}
		switch i {
		case 0:
			k.Limits, k.Scopes = []limiter.Limit{{Name: "burst", Size: 50, Window: 1}}, []string{"orders:read", "orders:write"}
		case 3:
			k.Limits = []limiter.Limit{credits(150_000)}
		case 7:
			k.Limits = []limiter.Limit{credits(280_000)}
		case 8:
			k.Limits = []limiter.Limit{credits(2_200)}
		case 9:
			k.Limits = []limiter.Limit{credits(25_000)}
		case 12:
			k.ExpiresAtMs = s.now.AddDate(0, 0, 7).UnixMilli()
		}
		s.keys = append(s.keys, s.apply(&fsm.Command{CreateKey: &fsm.CreateKey{Key: k}}))
	}
	s.apply(&fsm.Command{PutOwner: &fsm.PutOwner{
		Name:     fsm.OwnerName{Keyspace: fsm.DefaultKeyspace, Owner: sampleKeys[0].owner},
		Settings: fsm.OwnerSettings{Limits: []limiter.Limit{{Name: "contract", Size: 4_500_000, Window: limiter.Total}}},
	}})
	s.apply(&fsm.Command{PutGate: &fsm.Gate{
		Name: "orders-write", Keyspaces: []string{fsm.DefaultKeyspace}, Headers: []string{"Authorization"}, Scopes: []string{"orders:write"}, Cost: 5,
	}})
}

func ownerOf(key int) *fsm.OwnerName {
	return &fsm.OwnerName{Keyspace: fsm.DefaultKeyspace, Owner: sampleKeys[key].owner}
}

// sellPlans leaves meridian-health with a spent month, whatever the date, and sells saffron-ai tokens.
func (s *sample) sellPlans() {
	monthly := limiter.Limit{Name: "monthly", Size: 200_000, Window: limiter.Month, AlertAt: limiter.Percents([]rune{80, 100})}
	s.apply(&fsm.Command{PutUnit: "tokens"})
	s.apply(&fsm.Command{PutTier: &fsm.Tier{Name: "growth", Limits: []limiter.Limit{monthly, {Name: "burst", Size: 50, Window: 1}}}})
	anchorMs := s.now.Truncate(24*time.Hour).AddDate(0, 0, 12).UnixMilli()
	s.apply(&fsm.Command{ChangeOwner: &fsm.ChangeOwner{Name: *ownerOf(13), Plan: fsm.PlanChange{
		Tier: new("growth"), Metadata: new(`{"crm":"C-1042"}`), Cycle: &fsm.Cycle{Timezone: "UTC", AnchorMs: &anchorMs, LocalAnchorMs: anchorMs},
	}}})
	s.apply(&fsm.Command{ChangeOwner: &fsm.ChangeOwner{Name: *ownerOf(15), Plan: fsm.PlanChange{Tier: new("growth")}, Limits: &[]limiter.Limit{
		{Name: "burst", Size: 200, Window: 1}, {Name: "running", Size: 8, Window: limiter.Concurrent},
		limiter.Limit{Name: "credits", Size: 60_000_000, Window: limiter.Total}.In("tokens"),
	}}})
}

// serve plays traffic that follows the sun and slackens at weekends.
func (s *sample) serve(until time.Time, step time.Duration) {
	for ; s.now.Before(until); s.now = s.now.Add(step) {
		hour := float64(s.now.Hour()) + float64(s.now.Minute())/60
		load := step.Hours() / 24 * (1 + 0.55*math.Cos((hour-13)*math.Pi/12)) * (1 + 0.14*math.Sin(float64(s.now.YearDay())*2))
		if day := s.now.Weekday(); day == time.Saturday || day == time.Sunday {
			load *= 0.7
		}
		for i, customer := range sampleKeys {
			k := s.state.Key(s.keys[i].ID)
			if asked := int64(customer.perDay*load*(0.6+0.8*s.random.Float64()) + s.random.Float64()); asked > 0 && k.Status(s.now.UnixMilli()) == fsm.Active {
				s.settles++
				s.apply(&fsm.Command{Settle: &fsm.Settle{Node: "sample", Boot: 1, Count: 1, Seq: s.settles, Settlement: s.admit(k, asked)}})
			}
		}
	}
}

// admit reports as many of a key's requests as its quotas allow, and the rest as refused.
func (s *sample) admit(k *fsm.Key, asked int64) (report limiter.Settlement) {
	const tokensEach = 700
	each := func(r *limiter.Rule) int64 {
		return limiter.Amounts{{Unit: "tokens", Amount: tokensEach}}.Due(r.Unit(), 1)
	}
	nowMs := s.now.UnixMilli()
	rules, _ := s.state.Policy().Rules(nil, k, nowMs)
	rules = slices.DeleteFunc(rules, func(r limiter.Rule) bool { return !r.Window.HasLedger() })
	admitted, why := asked, limiter.Refusal{AtMs: nowMs, Code: client.CodeQuotaExceeded, Gate: fsm.DefaultKeyspace}
	for _, r := range rules {
		if room := r.Remaining / each(&r); room < admitted {
			admitted, why.Limit = room, r.Name
		}
	}
	count := limiter.Count{
		Key: k.Subject(), Owner: s.state.Policy().Caller(k).Owner, FirstMs: nowMs, Admitted: admitted, Used: admitted, LastUsedMs: min(admitted, 1) * nowMs,
	}
	for _, r := range rules {
		report.Reports = append(report.Reports, limiter.Report{Ref: r.Ref(), Unheld: admitted * each(&r)})
		if r.Unit() != "" {
			count.Units = count.Units.With(r.Unit(), admitted*tokensEach)
		}
	}
	if admitted < asked {
		count.Refusals = &limiter.Refusals{ByCode: []limiter.CodeCount{{Code: why.Code, Count: asked - admitted}}, Last: why}
	}
	report.Counts = []limiter.Count{count}
	return report
}
