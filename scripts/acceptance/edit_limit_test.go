package acceptance

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// holders makes a key and an owner with the same limits, and returns their paths.
func (s *seller) holders(limits ...string) (client.IssuedKey, []string) {
	field := limitsField(limits...)
	key := s.key(ofAcme, field)
	s.must(200, "PUT keyspaces/$/owners/acme", "{"+field+"}")
	return key, []string{"keys/" + key.ID, "keyspaces/$/owners/acme"}
}

func (s *seller) usedIn(r testbed.Reply) string {
	s.Helper()
	return usedOf(testbed.Decode[struct{ Usage []client.Usage }](s, r, 200).Usage)
}

func oneLimitChanges(s *seller) {
	key, paths := s.holders("daily 2 day", "credits 9 total")
	s.wantAdmitted(key, 3, 1, 2)
	for _, path := range paths {
		s.equal("raised", s.usedIn(s.must(200, "PUT "+path+"/limits/daily", `{"limit": 4, "window": "day"}`)), "daily 2/4, credits 2/9")
		s.equal("added", s.usedIn(s.must(200, "PUT "+path+"/limits/a%2Fb", `{"limit": 8, "window": "week"}`)), "daily 2/4, credits 2/9, a/b 0/8")
		s.equal("removed", s.usedIn(s.must(200, "DELETE "+path+"/limits/a%2Fb", "")), "daily 2/4, credits 2/9")
		s.must(404, "DELETE "+path+"/limits/a%2Fb", "")
		s.must(404, "POST "+path+"/limits/other/add", `{"amount": 1}`)
	}
	s.wantAdmitted(key, 3, 1, 2)
	s.must(404, "POST keys/"+s.key(`"tier": "builder"`).ID+"/limits/daily/add", `{"amount": 1}`)
	s.must(404, "PUT keyspaces/$/owners/typo/limits/daily", `{"limit": 4, "window": "day"}`)
}

func topUpsCountOnce(s *seller) {
	key, paths := s.holders("credits 100 total")
	s.wantAdmitted(key, 2, 100, 1)
	for i, path := range paths {
		add := path + "/limits/credits/add"
		payment := fmt.Sprint("Idempotency-Key: webhook-", i)
		var wg sync.WaitGroup
		for _, n := range s.cluster.Nodes {
			for _, headers := range [][]string{nil, {payment}} {
				wg.Go(func() {
					if r := n.Admin(http.MethodPost, "/v1/"+strings.ReplaceAll(add, "$", s.keyspace), `{"amount": 50}`, headers...); r.Status != 200 {
						s.Errorf("%s: %s", add, r)
					}
				})
			}
		}
		wg.Wait()
		s.equal("three top-ups, and one sent three times", s.usedIn(s.must(200, "GET "+path, "")), "credits 100/300")
		s.must(422, "POST "+add, `{"amount": 51}`, payment)
		s.equal("less", s.usedIn(s.must(200, "POST "+add, `{"amount": -100}`)), "credits 100/200")
	}
	s.wantAdmitted(key, 2, 100, 1)

	o := s.cli()
	lossy, _ := o.lossyProxy(s.node().URL(), loseAll)
	retrying := o.client([]string{lossy, s.node().URL()})
	s.equal("after a lost answer", usedOf(ok(retrying.TopUpKey(s.Context(), key.ID, "credits", 7))(s).Usage), "credits 200/207")
}

func staleWritesFail(s *seller) {
	key, _ := s.holders("credits 9 total")
	s.tier("pro", "daily 1 day")
	s.must(200, "PUT gates/$-gate", `{}`)
	records := []struct{ path, method, change, undo string }{
		{"keys/" + key.ID, "PATCH", `{"name": "new"}`, `{"name": null}`},
		{"keyspaces/$/owners/acme", "PATCH", `{"tier": "builder"}`, `{"tier": null}`},
		{"tiers/$-pro", "PUT", "{" + limitsField("daily 2 day") + "}", `{"limits": []}`},
		{"keyspaces/$", "PUT", `{"purgeAfter": "1d"}`, `{"purgeAfter": null}`},
		{"gates/$-gate", "PUT", `{"cost": 2}`, `{}`},
	}
	for _, r := range records {
		etag := func() string { return s.must(200, "GET "+r.path, "").Header.Get("ETag") }
		old := etag()
		s.wantAdmitted(key, 1, 1, 1)
		s.wantAdmitted(key, 1, 99, 0)
		s.equal(r.path+" after some traffic", etag(), old)

		current := s.must(200, r.method+" "+r.path, r.change, "If-Match: "+old).Header.Get("ETag")
		if old == "" || current == old {
			s.Errorf("%s had the ETag %q, and has %q after a change", r.path, old, current)
		}
		s.must(412, r.method+" "+r.path, r.undo, "If-Match: "+old)
		s.must(412, "DELETE "+r.path, "", "If-Match: "+old)
		s.equal(r.path+" after stale writes", etag(), current)
	}

	var etag string
	ok(s.api.Key(client.KeepETag(s.Context(), &etag), key.ID))(s)
	guarded := client.IfMatch(s.Context(), etag)
	for range 2 { // the repeat's ETag is stale only through its own first attempt
		ok(s.api.TopUpKey(guarded, key.ID, "credits", 1, client.WithIdempotencyKey("guarded", 1)))(s)
	}
	_, err := s.api.RemoveKeyLimit(guarded, key.ID, "credits")
	if p, isProblem := errors.AsType[*client.Problem](err); !isProblem || p.Code != client.ProblemStale {
		s.Errorf("a stale write through the client gave %v", err)
	}
}

func auditKeepsValues(s *seller) {
	key := s.key(`"name": "old"`)
	s.must(200, "PATCH keys/"+key.ID, `{"name": "new"}`)
	s.must(200, "PATCH keys/"+key.ID, `{"metadata": {"note": "`+strings.Repeat("x", 2000)+`"}}`)
	events := ok(s.api.Audit(s.Context(), client.AuditFilter{KeyID: key.ID}))(s).Data
	s.equal("a short value", string(events[1].Before)+string(events[1].After), `{"name":"old"}{"name":"new"}`)
	s.equal("a long value", string(events[0].After), `{"metadata":"{\"note\":\"`+strings.Repeat("x", 512-len(`{"note":"`))+`…"}`)
}

func badInputChangesNothing(s *seller) {
	key, paths := s.holders("credits 5 total", "daily 5 day")
	const owner, keyspace = "keyspaces/$/owners/acme", "keyspaces/$"
	type mistake struct{ request, body, field string }
	mistakes := []mistake{
		{"PUT " + owner, `{"tier": "no-such"}`, "tier"},
		{"PATCH " + owner, `{"tier": "no-such", "enabled": false}`, "tier"},
		{"PATCH " + owner, `{"metadata": [1]}`, "metadata"},
		{"PUT " + keyspace, `{"defaultOwnerTier": "no-such", "prefix": "x_"}`, "defaultOwnerTier"},
		{"GET statements?month=2026-13", "", "month"},
		{"GET statements?month=November", "", "month"},
		{"GET statements?cursor=x", "", "cursor"},
	}
	for _, value := range []string{`"soon"`, `"0d"`, `"-1h"`, `"40000d"`, `90`} {
		mistakes = append(mistakes, mistake{"PUT " + keyspace, `{"purgeAfter": ` + value + `}`, "purgeAfter"})
	}
	for _, request := range []string{"PUT " + owner, "PATCH " + owner, "PUT " + keyspace} {
		mistakes = append(mistakes,
			mistake{request, `{"cycle": {"timezone": "Europe/Atlantis"}}`, "cycle.timezone"},
			mistake{request, `{"cycle": {"timezone": "Local"}}`, "cycle.timezone"},
			mistake{request, `{"cycle": {"zone": "UTC"}}`, "cycle.zone"},
			mistake{request, `{"cycle": {"anchor": "the 17th"}}`, "cycle.anchor"},
			mistake{request, `{"cycle": {"anchor": "9999-12-31T23:00:00-05:00"}}`, "cycle.anchor"},
			mistake{request, `{"cycle": {"anchor": "2026-02-30T00:00:00Z"}}`, "cycle.anchor"})
	}
	for _, path := range paths {
		for _, body := range []string{`{"amount": -6}`, `{"amount": 1000000000000000}`, `{"amount": 9223372036854775807}`, `{"amount": 1.5}`, `{}`} {
			mistakes = append(mistakes, mistake{"POST " + path + "/limits/credits/add", body, "amount"})
		}
		mistakes = append(mistakes,
			mistake{"POST " + path + "/limits/daily/add", `{"amount": 1}`, "window"},
			mistake{"PUT " + path + "/limits/daily", `{"limit": 1, "window": "fortnight"}`, "window"},
			mistake{"PUT " + path + "/limits/daily", `{"limit": -1, "window": "day"}`, "limit"})
	}

	state := func() string {
		return s.must(200, "GET keys/"+key.ID, "").Body + s.must(200, "GET "+owner, "").Body + s.must(200, "GET "+keyspace, "").Body
	}
	before := state()
	for _, m := range mistakes {
		if p := testbed.Decode[client.Problem](s, s.must(422, m.request, m.body), 422); !strings.HasPrefix(p.Detail, m.field) {
			s.Errorf("%s %s: %q does not begin with the field %s", m.request, m.body, p.Detail, m.field)
		}
	}
	s.equal("after bad input", state(), before)
}
