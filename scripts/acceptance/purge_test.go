package acceptance

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func keyspacesPurgeByThemselves(s *seller) {
	live, revoked := s.key(), s.key()
	s.must(204, "DELETE keys/"+revoked.ID, "")
	s.must(200, "POST keys/import", fmt.Sprintf(`{"keys": [{"id": "long-expired", "keyspace": "$", "hash": "%x", "expiresAt": "2020-01-01T00:00:00Z"}]}`, fsm.HashSecret("long-expired")))
	purgeAfter := func(span, id string) {
		s.must(200, "PUT keyspaces/$", `{"purgeAfter": "`+span+`"}`)
		testbed.Eventually(s, func() error {
			if r := s.node().Admin(http.MethodGet, "/v1/keys/"+id, ""); r.Status != http.StatusNotFound {
				return fmt.Errorf("the key is still there: %s", r)
			}
			return nil
		})
	}
	purgeAfter("90d", "long-expired")
	s.equal("a key that was revoked just now", s.check(revoked).Code(), client.CodeRevoked)
	purgeAfter("1s", revoked.ID)
	s.equal("the live key", s.check(live).Code(), client.CodeValid)
	s.equal("the last event", ok(s.api.Audit(s.Context(), client.AuditFilter{KeyID: revoked.ID}))(s).Data[0].Action, "key.revoke")
}

func TestAPurgedKeyLeavesNoUsage(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Nodes: 1})
	s := newSeller(t, c, "shop")
	s.must(200, "PUT keyspaces/$", `{"purgeAfter": "90d", "cycle": `+cycleAt(time.Now().Add(-time.Hour))+`}`)
	s.must(200, "PUT keyspaces/$/owners/acme", `{"tier": "builder", "metadata": {"crm": 1}, `+limitsField("credits 500 total")+`}`)
	topUp := func() {
		s.must(200, "POST keyspaces/$/owners/acme/limits/credits/add", `{"amount": 50}`, "Idempotency-Key: payment")
	}
	topUp()
	credits := limitsField("credits 1000 total")
	old := s.key(ofAcme, `"name": "old"`, credits)
	s.wantAdmitted(old, 5, 2, 5)
	s.wantAdmitted(old, 1, 5000, 0)
	s.must(409, "POST keys/"+old.ID+"/purge", "")
	s.must(200, "PATCH keys/"+old.ID, `{"enabled": false}`)
	s.must(409, "POST keys/"+old.ID+"/purge", "")
	s.must(204, "DELETE keys/"+old.ID, "")
	s.must(204, "POST keys/"+old.ID+"/purge", "")
	s.must(404, "POST keys/"+old.ID+"/purge", "")
	fresh := s.key(ofAcme, credits)

	state := func(when string) string {
		s.must(404, "GET keys/"+old.ID, "")
		s.equal(when, s.check(old).Code(), client.CodeNotFound)
		keys := list[client.Key](t, s.node(), "/v1/keys?keyspace=shop").Data
		if len(keys) != 1 || usedOf(keys[0].Usage) != "credits 0/1000" || keys[0].LastUsedAt != nil || keys[0].LastRefusal != nil {
			t.Errorf("%s, the keys are %s", when, asJSON(keys))
		}
		for _, day := range history(t, s.node(), fresh.ID) {
			if day.Admitted+day.Refused > 0 {
				t.Errorf("%s, the new key has the history %+v", when, day)
			}
		}
		s.equal(when, figuresOf(s.statements("acme")), "acme 5 1 10")
		topUp()
		s.equal(when, usedOf(s.owner("acme").Usage), "daily 10/10000, credits 10/550")
		return asJSON(s.statements("")) + s.must(200, "GET keyspaces/$", "").Body + asJSON(s.owner("acme").Cycle) + asJSON(s.owner("acme").Metadata)
	}
	want := state("after the purge")
	events := ok(s.api.Audit(t.Context(), client.AuditFilter{KeyID: old.ID}))(t).Data
	if purge, create := events[0], events[len(events)-1]; purge.Action != "key.purge" || purge.Before != nil || !strings.Contains(string(create.After), `"old"`) {
		t.Errorf("the trail has %s", asJSON(events))
	}
	c.Nodes[0].Restart()
	s.equal("after a restart", state("after a restart"), want)

	backup := s.must(200, "GET backup", "").Body
	s.wantAdmitted(fresh, 2, 1, 2)
	s.must(200, "PUT keyspaces/$", `{"cycle": null, "purgeAfter": null}`)
	c.Nodes[0].Must(200, http.MethodPost, "/v1/restore?force=true", backup)
	s.equal("after a restore", state("after a restore"), want)

	s.must(200, "POST keys/import", fmt.Sprintf(`{"keys": [{"id": %q, "keyspace": "$", "hash": "%x", %s}]}`, old.ID, fsm.HashSecret(old.Secret), credits))
	s.wantAdmitted(old, 1, 1, 1)
	s.equal("imported under the same id", usedOf(s.node().Key(old.ID).Usage), "credits 1/1000")
}
