package acceptance

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const ofAcme = `"owner": "acme"`

func ownersSharePlans(s *seller) {
	s.tier("pro", "monthly 5 month", "weekly 50 week")
	s.tier("fast", "burst 1000 1s")
	one, other := s.key(ofAcme), s.key(ofAcme, `"tier": "$-fast"`)
	s.must(200, "PUT keyspaces/$/owners/acme", `{"tier": "$-pro"}`)
	s.equal("the tier of a key with none", s.check(one).Header.Get("X-Key-Tier"), "$-pro")
	s.equal("the tier of a key with its own", s.check(other).Header.Get("X-Key-Tier"), "$-fast")
	s.wantAdmitted(one, 2, 1, 2)
	s.wantAdmitted(other, 3, 1, 1)
	record := s.node().Key(one.ID)
	s.equal("usage", usedOf(record.Usage), "")
	s.equal("ownerUsage", usedOf(record.OwnerUsage), "monthly 5/5, weekly 5/50")
	s.must(409, "DELETE tiers/$-pro", "")

	own := ok(s.api.SetOwnerLimit(s.Context(), s.keyspace, "acme", client.Limit{Name: "monthly", Limit: 7, Window: "month"}))(s)
	s.equal("with a limit of its own", usedOf(own.Usage), "monthly 5/7, weekly 5/50")
	s.wantAdmitted(one, 3, 1, 2)
	s.succeeds(s.api.ResetOwnerUsage(s.Context(), s.keyspace, "acme"))
	s.wantAdmitted(other, 8, 1, 7)
	s.equal("without it", usedOf(ok(s.api.RemoveOwnerLimit(s.Context(), s.keyspace, "acme", "monthly"))(s).Usage), "monthly 7/5, weekly 7/50")
}

func newKeysBringNoQuota(s *seller) {
	s.tier("free", "daily 3 day")
	s.tier("pro", "daily 5 day")
	s.must(200, "PUT keyspaces/$", `{"defaultOwnerTier": "$-free"}`)
	first := s.key(ofAcme)
	s.equal("X-Key-Tier", s.check(first).Header.Get("X-Key-Tier"), "$-free")
	s.wantAdmitted(first, 4, 1, 2)
	s.must(204, "DELETE keys/"+first.ID, "")
	s.wantAdmitted(s.key(ofAcme), 3, 1, 0)

	s.must(200, "POST keyspaces/$/owners/acme/revoke", "")
	for _, k := range list[client.Key](s.T, s.node(), "/v1/keys?keyspace="+s.keyspace).Data {
		s.succeeds(s.api.PurgeKey(s.Context(), k.ID))
	}
	last := s.key(ofAcme)
	s.wantAdmitted(last, 3, 1, 0)
	s.must(200, "PATCH keyspaces/$/owners/acme", `{"tier": "$-pro"}`)
	s.wantAdmitted(last, 3, 1, 2)

	s.wantAdmitted(s.key(`"owner": "other"`), 4, 1, 3)
	s.wantAdmitted(s.key(), 4, 1, 4)
	s.must(409, "DELETE tiers/$-free", "")
}

func ownersArePatched(s *seller) {
	s.must(404, "PATCH keyspaces/$/owners/acme", `{"metadata": {"a": 1}}`)
	s.must(404, "GET keyspaces/$/owners/acme/usage", "")
	s.must(404, "POST keyspaces/$/owners/acme/reset-usage", "")
	s.key(ofAcme)
	s.must(404, "GET keyspaces/$/owners/acme", "")
	fields := func(change client.OwnerChange) string {
		o := ok(s.api.UpdateOwner(s.Context(), s.keyspace, "acme", change))(s)
		return fmt.Sprint(*o.Enabled, len(o.Limits), " ", asJSON(o.Tier), " ", asJSON(o.Metadata))
	}
	s.equal("from the defaults", fields(client.OwnerChange{Metadata: []byte(`{"a":1}`)}), `true 0 null {"a":1}`)
	s.equal("limits", fields(client.OwnerChange{Limits: []client.Limit{{Name: "yearly", Limit: 1, Window: "year"}}}), `true 1 null {"a":1}`)
	s.equal("a ban and a tier", fields(client.OwnerChange{Enabled: new(false), Tier: new("builder")}), `false 1 "builder" {"a":1}`)
	s.equal("cleared", fields(client.OwnerChange{Clear: []string{"limits", "metadata"}}), `false 0 "builder" null`)
}

const parisCycle = `{"timezone":"Europe/Paris","anchor":"2026-01-16T23:00:00.000Z"}`

func leftOutFieldsStay(s *seller) {
	for path, fields := range map[string]map[string]string{
		"keyspaces/$/owners/acme": {"tier": `"builder"`, "cycle": parisCycle, "metadata": `{"crm":7}`},
		"keyspaces/$":             {"defaultOwnerTier": `"builder"`, "cycle": parisCycle, "purgeAfter": `"90d"`},
	} {
		for name, value := range fields {
			s.must(200, "PUT "+path, fmt.Sprintf(`{%q: %s}`, name, value))
		}
		s.must(200, "PUT "+path, `{}`)
		s.must(200, "PUT "+path, s.must(200, "GET "+path, "").Body)
		for name, value := range fields {
			if r := s.must(200, "GET "+path, ""); !strings.Contains(r.Body, fmt.Sprintf("%q:%s", name, value)) {
				s.Errorf("%s has lost %s: %s", path, name, r)
			}
			if r := s.must(200, "PUT "+path, fmt.Sprintf(`{%q: null}`, name)); strings.Contains(r.Body, `"`+name+`"`) {
				s.Errorf("null did not clear %s of %s: %s", name, path, r)
			}
		}
	}
}

func ownersAreListed(s *seller) {
	s.must(200, "PUT keyspaces/$", `{"defaultOwnerTier": "explorer"}`)
	s.wantAdmitted(s.key(ofAcme), 2, 1, 2)
	s.key(ofAcme)
	s.must(204, "DELETE keys/"+s.key(ofAcme).ID, "")
	s.must(200, "PUT keyspaces/$/owners/Acme%20Labs", `{"tier": "builder"}`)
	s.key(`"owner": "zeta"`)
	s.wantAdmitted(s.key(), 1, 1, 1)
	s.must(200, "PUT keyspaces/$/owners/gone", `{}`)
	s.must(204, "DELETE keyspaces/$/owners/gone", "")

	const acme, labs, zeta = "acme 2 daily 2/100;", "Acme Labs 0 daily 0/10000;", "zeta 1 daily 0/100;"
	for filter, want := range map[client.OwnerFilter]string{
		{}: acme + labs + zeta, {Limit: 1}: acme + labs + zeta, {Owner: "acme"}: acme, {Owner: "acm"}: "",
		{Query: "ACM", Limit: 1}: acme + labs, {Tier: "builder"}: labs, {Tier: "explorer", Limit: 1}: acme + zeta,
	} {
		var got string
		for o, err := range s.api.AllOwners(s.Context(), s.keyspace, filter) {
			s.succeeds(err)
			got += fmt.Sprintf("%s %d %s;", o.Owner, *o.Keys, usedOf(o.Usage))
		}
		s.equal(fmt.Sprintf("%+v", filter), got, want)
	}
	if page := ok(s.api.Owners(s.Context(), s.keyspace, client.OwnerFilter{Limit: 2}))(s); len(page.Data) != 2 || page.NextCursor == nil {
		s.Errorf("a page of 2 is %s", asJSON(page))
	}
	s.must(404, "GET keyspaces/no-such/owners", "")
}

func historyHasCostsAndRefusals(s *seller) {
	key := s.key(ofAcme, limitsField("credits 6 total"))
	if body := s.must(200, "GET keys/"+key.ID, "").Body; strings.Contains(body, "lastRefusal") || strings.Contains(body, "ownerUsage") {
		s.Errorf("a record has fields that are not set: %s", body)
	}
	s.wantAdmitted(key, 2, 3, 2)
	s.wantAdmitted(s.key(ofAcme), 1, 10, 1)
	s.node().Verify(client.VerifyRequest{Key: key.Secret, Keyspace: s.keyspace, Scopes: []string{"write"}})
	if r := s.node().Key(key.ID).LastRefusal; r == nil || r.Code != client.CodeInsufficientScope || r.Gate != nil || r.Limit != nil {
		s.Errorf("the last refusal is %s", asJSON(r))
	}
	s.check(key)
	r := s.node().Key(key.ID).LastRefusal
	s.equal("the last refusal", r.Code+asJSON(r.Gate)+asJSON(r.Limit), `quota_exceeded"$""credits"`)
	if time.Since(r.At.Time).Abs() > testbed.Patience {
		s.Errorf("it was at %s", r.At)
	}

	sum := func(days []client.HistoryDay) string {
		var admitted, refused, used, spent, scope int64
		for _, d := range days {
			admitted, refused, used = admitted+d.Admitted, refused+d.Refused, used+d.Used["requests"]
			spent, scope = spent+d.Refusals[client.CodeQuotaExceeded], scope+d.Refusals[client.CodeInsufficientScope]
		}
		return fmt.Sprint(admitted, refused, used, spent, scope)
	}
	s.equal("the key's history", sum(ok(s.api.KeyHistory(s.Context(), key.ID))(s)), "2 2 6 1 1")
	s.equal("the owner's history", sum(ok(s.api.OwnerHistory(s.Context(), s.keyspace, "acme"))(s)), "3 2 16 1 1")
}

func consoleKeepsPlans(s *seller) {
	const plan = `"defaultOwnerTier":"builder","cycle":` + parisCycle + `,"purgeAfter":"90d"`
	s.must(200, "PUT keyspaces/$", "{"+plan+"}")
	key := s.key(ofAcme, limitsField("weekly 1 week", "yearly 5 year"))
	s.wantAdmitted(key, 2, 1, 1)

	u := consoleSignIn(s.T, s.cluster, testbed.RootToken)
	edit := "keyspaces/" + s.keyspace + "/edit"
	for _, page := range []string{"", "keys", "keys/" + key.ID, "keys/" + key.ID + "/edit", "keyspaces", edit, "tiers", "audit"} {
		if r := u.get(http.StatusOK, page); !strings.Contains(r.Body, "</html>") {
			s.Errorf("the page %q is cut short: %s", page, r)
		}
	}
	u.post(http.StatusSeeOther, edit, "prefix=new_&was.prefix=kt_")
	if r := s.must(200, "GET keyspaces/$", ""); !strings.Contains(r.Body, plan) || !strings.Contains(r.Body, `"new_"`) {
		s.Errorf("after the console's form: %s", r)
	}
}
