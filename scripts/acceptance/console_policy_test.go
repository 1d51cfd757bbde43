package acceptance

import (
	"html"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
)

// These have a cluster of their own, since their spent quotas would crowd others off the overview.
func TestConsoleFollowsThePolicy(t *testing.T) {
	t.Parallel()
	runSupport(t, map[string]func(support){
		"unit": aSpentUnitBlocksNobody, "trial": aTrialShowsWhatItWouldRefuse, "folding": onlyTheUnusedIsFolded, "links": everyLinkLeadsSomewhere,
	})
}

func aSpentUnitBlocksNobody(s support) {
	const searches = `"limits": [{"name": "monthly", "limit": 2, "window": "day"}, {"name": "finds", "limit": 1, "window": "total", "unit": "searches"}]`
	s.must(200, "PUT units/searches", "{}")
	s.must(200, "PUT gates/finder", `{"keyspaces": ["$"], "routes": [{"methods": ["POST"], "path": "/search", "units": {"searches": 1}}, {"path": "/items"}]}`)
	s.must(200, "PUT keyspaces/$/owners/shared", "{"+searches+"}")
	s.must(200, "PUT keyspaces/$/owners/top", "{"+searches+"}")
	s.must(200, "PUT keyspaces/$/owners/below", `{"parent": "top"}`)
	s.sees("audit", "routes: POST /search unit=searches:1; /items")
	for owner, key := range map[string]client.IssuedKey{
		"shared": s.key(`"owner": "shared"`), "below": s.key(`"owner": "below"`), "alone": s.key(`"owner": "alone"`, searches),
	} {
		for range 2 {
			s.node().Verify(client.VerifyRequest{Key: key.Secret, Keyspace: s.keyspace, Units: map[string]int64{"searches": 1}})
		}
		pages, lists := []string{s.page("", owner), "keys/" + key.ID}, []string{"keys?keyspace=unit&owner=" + owner}
		if owner != "alone" {
			lists = append(lists, "owners?keyspace=unit&q="+owner)
		}
		for _, path := range pages {
			s.sees(path, "Some requests are refused", "only requests that use searches, such as POST /search at the gate finder.", "!Blocked")
		}
		for _, path := range lists {
			s.sees(path, "out of searches", "!at its limit", "!at a limit")
		}
		s.equal("another request", s.node().Verify(client.VerifyRequest{Key: key.Secret, Keyspace: s.keyspace}).Code, client.CodeValid)
		for _, path := range pages { // which was the last of the day
			s.sees(path, "Blocked")
		}
		for _, path := range lists {
			s.sees(path, " limit", "!out of searches")
		}
	}
}

func aTrialShowsWhatItWouldRefuse(s support) {
	const trial = `"limits": [{"name": "trial", "limit": 2, "window": "total", "enforce": false}]`
	s.must(200, "PUT keyspaces/$/owners/top", "{"+trial+"}")
	s.must(200, "PUT keyspaces/$/owners/acme", `{"parent": "top"}`)
	shared, alone := s.key(`"owner": "acme"`), s.key(trial)
	s.sees(s.page("", "top"), "not enforced", "!would have refused")
	for range 5 {
		for _, key := range []client.IssuedKey{shared, alone} {
			s.cluster.Nodes[0].Verify(client.VerifyRequest{Key: key.Secret, Keyspace: s.keyspace}) // across nodes, the count is an estimate
		}
	}
	for _, path := range []string{s.page("", "top"), s.page("", "acme"), "keys/" + shared.ID, "explain?id=" + shared.ID} {
		s.sees(path, "of the owner's requests today, and 3 in 35 days")
	}
	s.sees("keys/"+alone.ID, "3 over", "of the key's requests today, and 3 in 35 days")
}

func onlyTheUnusedIsFolded(s support) {
	s.must(200, "PUT gates/mine", `{"keyspaces": ["hive"]}`)
	s.must(200, "PUT keyspaces/terminus", `{"prefix": "t_"}`)
	for path, used := range map[string]string{"gates": ">mine<", "keyspaces": ">terminus<", "new-gate": ">hive<"} {
		shown, folded, _ := strings.Cut(s.staff.get(http.StatusOK, path).Body, "Show unused built-in")
		if !strings.Contains(shown, used) || strings.Contains(shown, ">keeper<") || !strings.Contains(folded, ">keeper<") {
			s.Errorf("%s shows %s", path, shown)
		}
	}
	s.staff.find("gates/keeper/edit", `(?s)<details class="more" open>.*value="keeper" (checked)`)
}

func everyLinkLeadsSomewhere(s support) {
	key := s.key(`"owner": "acme"`)
	s.key(`"owner": "gone"`)
	s.must(202, "POST keyspaces/$/owners/gone/erase", "")
	for scope, paths := range map[string][]string{"keys": {"keys/" + key.ID, s.page("", "acme")}, "policy": {"keyspaces"}, "read": {"audit"}} {
		u := consoleSignIn(s.T, s.cluster, consoleOperator(s.node(), scope).Secret)
		for _, path := range paths {
			links := regexp.MustCompile(`<a [^>]*href="(/console/[^"]+)"`).FindAllStringSubmatch(u.get(http.StatusOK, path).Body, 25)
			for _, link := range links {
				u.get(http.StatusOK, html.UnescapeString(link[1]))
			}
			if len(links) < 5 {
				s.Errorf("%s has only the links %v", path, links)
			}
		}
	}
}
