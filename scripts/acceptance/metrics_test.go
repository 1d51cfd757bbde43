package acceptance

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// ownSeries lists Keytoll's series on a node, with their labels.
func ownSeries(n *testbed.Node) (series []string) {
	for line := range strings.Lines(n.Send(http.MethodGet, "/metrics", "").Body) {
		if strings.HasPrefix(line, "keytoll_") {
			series = append(series, line[:strings.LastIndexByte(line, ' ')])
		}
	}
	return series
}

func distinctMatches(pattern, text string) []string {
	return slices.Compact(slices.Sorted(slices.Values(regexp.MustCompile(pattern).FindAllString(text, -1))))
}

func projectFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile("../../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestMetricsFollowTheCluster(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{})
	n, victim := c.Nodes[0], c.Nodes[1]
	atStart := ownSeries(n)

	small, revoked := n.CreateKey(daily(3)), n.CreateKey("{}")
	n.Must(http.StatusNoContent, http.MethodDelete, "/v1/keys/"+revoked.ID, "")
	for i := range 5 {
		n.Check(small.Secret)
		n.Check(revoked.Secret)
		n.Check(fmt.Sprintf("kt_unknown%d", i))
		n.Send(http.MethodGet, fmt.Sprintf("/v1/forward-auth/gate%d", i), "")
	}
	if now := ownSeries(n); !slices.Equal(now, atStart) {
		t.Errorf("traffic changed the series from\n%v\nto\n%v", atStart, now)
	}
	awaitCounted(t, n, "keytoll_allowance_waits_total")
	awaitCounted(t, n, "keytoll_lease_left_seconds")
	awaitSeries(t, n, map[string]float64{
		`keytoll_decisions_total{code="valid"}`:          3,
		`keytoll_decisions_total{code="quota_exceeded"}`: 2,
		`keytoll_decisions_total{code="revoked"}`:        5,
		`keytoll_decisions_total{code="not_found"}`:      5,
		`keytoll_decisions_total{code="unknown_gate"}`:   5,
		"keytoll_keys":                 2,
		"keytoll_clock_ok":             1,
		"keytoll_journal_complete":     1,
		"keytoll_raft_has_leader":      1,
		"keytoll_raft_voters":          3,
		"keytoll_raft_voters_up":       3,
		"keytoll_gossip_members":       3,
		"keytoll_allowance_lost_total": 0,
	})

	// Under steady traffic a node always holds some allowance, which goes down with its machine.
	large := n.CreateKey(daily(10_000_000))
	stop := keepChecking([]*testbed.Node{victim}, large.Secret)
	spend(t, []*testbed.Node{victim}, large.Secret, 500)
	victim.Die()
	stop()
	awaitSeries(t, n, map[string]float64{"keytoll_raft_voters_up": 2})
	c.StartAll()
	lost := n.Key(large.ID).Usage[0].Lost
	if lost == 0 {
		t.Error("the crash lost no allowance")
	}
	awaitSeries(t, n, map[string]float64{"keytoll_raft_voters_up": 3, "keytoll_allowance_lost_total": float64(lost)})

	c.Nodes[1].Stop()
	c.Nodes[2].Stop()
	awaitSeries(t, n, map[string]float64{"keytoll_lease_left_seconds": 0, "keytoll_raft_has_leader": 0, "keytoll_raft_voters_up": 1})
	n.Check(large.Secret)
	awaitSeries(t, n, map[string]float64{`keytoll_decisions_total{code="unavailable"}`: 1})
}

func awaitSeries(t *testing.T, n *testbed.Node, want map[string]float64) {
	t.Helper()
	testbed.Eventually(t, func() error {
		for series, value := range want {
			if got := n.Metric(series); got != value {
				return fmt.Errorf("%s is %v, want %v", series, got, value)
			}
		}
		return nil
	})
}

func TestAlertsAndDocsNameRealMetrics(t *testing.T) {
	t.Parallel()
	const metricName = `\bkeytoll_[a-z_]+`
	withWebhook := []string{"KEYTOLL_WEBHOOK_URL=http://" + testbed.NewPorts(t).Address(), "KEYTOLL_WEBHOOK_SECRET=" + testbed.WebhookSecret}
	n := testbed.Start(t, testbed.Options{Nodes: 1, Env: withWebhook}).Nodes[0]
	n.AwaitFormat(testbed.LatestFormat)
	n.Must(http.StatusOK, http.MethodPut, "/v1/domains/edge", `{"descriptors": [{"key": "user", "rate_limit": {"unit": "day", "requests_per_unit": 1}}]}`)
	n.Must(http.StatusOK, http.MethodPost, "/v1/ratelimit", `{"domain": "edge", "descriptors": [{"entries": [{"key": "user", "value": "a"}]}]}`)
	series := strings.Join(ownSeries(n), "\n")
	served := distinctMatches(metricName, series)
	alerts, operations := projectFile(t, "scripts/deploy/alerts.yml"), projectFile(t, "docs/operations.md")
	reference := operations + projectFile(t, "docs/upgrading.md")

	for _, name := range distinctMatches(metricName, alerts+reference) {
		if !slices.Contains(served, name) && !slices.Contains(served, name+"_bucket") {
			t.Errorf("%s is named, but no node serves it", name)
		}
	}
	for _, name := range served {
		if family := regexp.MustCompile(`_(bucket|sum|count)$`).ReplaceAllString(name, ""); !strings.Contains(reference, "`"+family+"`") {
			t.Errorf("%s is not documented", name)
		}
	}
	names := distinctMatches(`\bKeytoll[A-Z]\w+`, alerts)
	if explained := distinctMatches(`\bKeytoll[A-Z]\w+`, operations); len(names) == 0 || !slices.Equal(names, explained) {
		t.Errorf("the alerts are %v, and the operator's page explains %v", names, explained)
	}
}

func TestProfilesNeedTheAdminScope(t *testing.T) {
	t.Parallel()
	n := testbed.Start(t, testbed.Options{Nodes: 1}).Nodes[0]
	operator := func(scope string) string {
		return n.CreateKey(fmt.Sprintf(`{"keyspace": "operator", "scopes": [%q]}`, scope)).Secret
	}
	for _, caller := range []struct {
		name, token string
		status      int
	}{
		{"nobody", "", http.StatusUnauthorized},
		{"an ordinary key", n.CreateKey(`{"scopes": ["admin"]}`).Secret, http.StatusUnauthorized},
		{"verify", operator("verify"), http.StatusForbidden},
		{"read", operator("read"), http.StatusForbidden},
		{"admin", operator("admin"), http.StatusOK},
		{"root", testbed.RootToken, http.StatusOK},
	} {
		for _, path := range []string{"/debug/pprof/", "/debug/pprof/heap", "/debug/pprof/symbol", "/v1/backup"} {
			if r := n.Send(http.MethodGet, path, "", "Authorization: Bearer "+caller.token); r.Status != caller.status {
				t.Errorf("%s gets %d from %s, want %d", caller.name, r.Status, path, caller.status)
			}
		}
	}
}
