package acceptance

import (
	"fmt"
	"net/http"
	"strings"
)

func aPackSentTwiceIsAddedOnce(s support) {
	key, path := s.key(ofAcme), s.page("/pack", "acme")
	s.staff.get(http.StatusUnprocessableEntity, path)
	s.must(200, "PATCH keyspaces/$/owners/acme", "{"+limitsField("monthly 1 month", "burst 100 1s")+"}")
	s.sees(s.page("", "acme"), "!Packs", "!paid from", "!above", "!below", "!with packs")
	s.sees(path, "monthly: 1 left of 1", "!burst")

	form := s.staff.once(path) + "&limit=monthly&amount=1,000"
	for range 3 { // one to each node
		s.staff.post(http.StatusSeeOther, path, form)
	}
	for _, bad := range []string{"monthly&amount=0", "monthly&amount=x", "burst&amount=1", "monthly&amount=1&expiresAt=2020-01-01T00:00"} {
		s.staff.post(http.StatusUnprocessableEntity, path, s.staff.once(path)+"&limit="+bad)
	}
	s.equal("the owner's", usedOf(s.owner("acme").Usage[:1]), "monthly 0/1001")
	s.staff.post(http.StatusSeeOther, path, s.staff.once(path)+"&limit=monthly&amount=5&id=soon&expiresAt=2090-01-01T00:00")
	s.sees("keys/"+key.ID, "paid from the period's own amount", "1,005 of that in packs")
	s.wantAdmitted(key, 1, 3, 1)
	s.sees("keys/"+key.ID, "paid from the pack “soon”, which has 3 left")
	s.sees(s.page("", "acme"), "monthly : 2 from packs, 0 over")
}

func theLevelThatRefusesIsNamed(s support) {
	s.must(200, "PUT keyspaces/$/owners/org", "{"+limitsField("pool 10 month")+"}")
	s.must(200, "PUT keyspaces/$/owners/team", `{"parent": "org", `+limitsField("pool 11 month")+"}")
	s.must(200, "PUT keyspaces/$/owners/ann", `{"parent": "team", `+limitsField("pool 100 month")+"}")
	key := s.key(`"owner": "ann"`)
	s.sees(s.page("", "org"), "Not blocked", "!no active key")
	s.wantAdmitted(key, 1, 10, 1)
	s.wantAdmitted(key, 1, 1, 0)

	const why = "Blocked At the owner above, org, the limit “pool”, 10 per month, is used up"
	s.sees(s.page("", "ann"), why)
	s.sees("keys/"+key.ID, why, "Shared by all keys of ann pool 10 of 100", "below team pool 10 of 11", "below org pool binds 10 of 10")
	s.sees("explain?id="+key.ID, "The limit “pool” of org, 10 per month, still has nothing left", "It belongs to the owner above, org.")
	s.sees("keys?keyspace="+s.keyspace, "100% org 's pool")
	s.sees("", "org All keys below it 10 per month 100%", "team All keys below it 11 per month 90%")
	s.equal("the lowest owner's badge", s.staff.find("owners?parent=team", `class="badge revoked[^>]*>([\w ]+)<`), "at a limit above")

	s.must(200, "PATCH keyspaces/$/owners/team", `{"enabled": false}`)
	s.sees(s.page("", "ann"), "The owner above, team, is disabled", "!no active key")
	s.sees("explain?id="+key.ID, "The owner above, team, is disabled")
	s.sees("owners?parent=team", "ann", "disabled above")

	for i := range 10 {
		s.must(200, fmt.Sprintf("PUT keyspaces/$/owners/team-%d", i), `{"parent": "org"}`)
	}
	s.sees(s.page("", "org"), "team-8", "!team-9", "Show all 11")
	all := s.staff.find(s.page("", "org"), `href="/console/([^"]*)">Show all 11`)
	s.sees(strings.ReplaceAll(all, "&amp;", "&"), "team-9", "!ann")
}
