package acceptance

import (
	"encoding/base64"
	"net/http"
	"strings"
)

func gatesReadOtherPlaces(s *seller) {
	key := s.key()
	ask := func(suffix string, headers ...string) (int, string) {
		r := s.node().Send(http.MethodGet, "/v1/forward-auth/"+s.keyspace+suffix, "", headers...)
		return r.Status, r.Body
	}
	basic := func(pair string) string {
		return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
	}
	ways := []string{
		"Authorization: " + key.Secret, "Authorization: api-key " + key.Secret, basic("user:" + key.Secret), basic(key.Secret + ":"),
		"X-Forwarded-Uri: /x?a=1&apikey=" + key.Secret, "X-Original-URI: /x?apikey=" + key.Secret,
	}
	for _, way := range ways {
		if status, body := ask("", way); status != 401 || !strings.Contains(body, "Authorization: Bearer KEY") {
			s.Errorf("by default, %.30s gets %d %s", way, status, body)
		}
	}
	s.must(200, "PUT gates/$", `{"schemes": ["", "Api-Key", "Basic"], "query": ["apikey"]}`)
	for _, way := range ways {
		if status, body := ask("", way); status != 200 {
			s.Errorf("%.30s gets %d %s", way, status, body)
		}
	}
	if status, body := ask("/path?apikey=" + key.Secret); status != 200 {
		s.Errorf("Envoy's path gets %d %s", status, body)
	}
	if status, body := ask("", "Authorization: Bearer "+key.Secret); status != 401 || !strings.Contains(body, "Api-Key KEY") || !strings.Contains(body, "?apikey=KEY") {
		s.Errorf("a scheme that is not listed gets %d %s", status, body)
	}
	if status, body := ask("", ways[0], "X-Original-URI: /?apikey="+s.key().Secret); status != 401 {
		s.Errorf("two keys get %d %s", status, body)
	}
}

func headersComeFromTheRefusingLimit(s *seller) {
	s.must(200, "PUT gates/$", `{"cost": 5}`)
	key := s.key(limitsField("burst 6 10m", "daily 9 day"))
	s.check(key)
	s.turn-- // another node might not know of the quota yet
	r := s.check(key)
	s.equal("the limit and its reset", r.Header.Get("X-RateLimit-Limit")+" "+r.Header.Get("X-RateLimit-Reset"), "9 "+r.Header.Get("Retry-After"))

	for _, limit := range []string{"none 0 1m", "none 0 day", "small 4 1m", "small 4 day"} {
		if r := s.check(s.key(limitsField(limit))); r.Status != 429 || r.Header["Retry-After"] != nil {
			s.Errorf("%s, which can never pass, gets %s with %v", limit, r, r.Header)
		}
	}

	key = s.key(limitsField("tight 2 1h", "loose 50 1h"))
	s.wantAdmitted(key, 3, 1, 2)
	for range 6 {
		s.equal("what the other limit has left", asJSON(s.decide("rate_limited", key, `"cost": 0`).Limits[1].Remaining), "48")
	}
}
