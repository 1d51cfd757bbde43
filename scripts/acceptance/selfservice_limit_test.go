package acceptance

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func TestSelfServiceAddressLimit(t *testing.T) {
	t.Parallel()
	const limit = 20
	c := testbed.Start(t, testbed.Options{Env: portalEnv, Flags: []string{"--ip-limit", strconv.Itoa(limit), "--trusted-proxies", "127.0.0.1,10.0.0.0/8"}})
	p := newPortal(t, c)

	for name, forwardedFor := range map[string]func(i int) string{
		"one address":                        func(int) string { return "198.51.100.1" },
		"one /64":                            func(i int) string { return fmt.Sprintf("2001:db8:0:1:%x::1", i) },
		"IPv4, also written as IPv6":         func(i int) string { return []string{"198.51.100.2", "::ffff:198.51.100.2"}[i%2] },
		"a client that names other hops":     func(i int) string { return fmt.Sprintf("192.0.2.%d, 198.51.100.3, 10.0.0.%d", i, i) },
		"clients that the proxy cannot name": func(i int) string { return fmt.Sprintf("unknown-%d", i) },
	} {
		counts := p.atOnce(3*limit, func(i int) testbed.Reply {
			return p.call("", "GET "+portalAPIs[i/3%len(portalAPIs)].path, "", "X-Forwarded-For: "+forwardedFor(i))
		})
		if counts[401] != limit || counts[429] != 2*limit {
			t.Errorf("%s got %v, want %d let through", name, counts, limit)
		}
	}

	const spent = "X-Forwarded-For: 198.51.100.4"
	for range limit {
		p.want(401, "", "GET "+hubKeys, "", spent)
	}
	p.onEveryRoute(429, "rate_limited", spent)
	p.want(401, "", "GET /v1/forward-auth/hub", "", spent)
	for _, neighbour := range []string{"198.51.100.5", "2001:db8:0:2::1"} {
		p.wantBody(p.want(200, p.admin, "GET "+hubKeys, "", "X-Forwarded-For: "+neighbour), `{"data":[]}`)
	}

	c.Nodes[1].Kill()
	c.Nodes[2].Kill()
	p.nodes = c.Nodes[:1]
	testbed.Eventually(t, func() error {
		if c.Nodes[0].Ready() == nil {
			return fmt.Errorf("%s is ready without a quorum", c.Nodes[0].Name)
		}
		return nil
	})
	p.onEveryRoute(503, "service_unavailable", "X-Forwarded-For: 198.51.100.6")
}

// onEveryRoute checks that an admin is told to wait everywhere, in each API's own words.
func (p *portal) onEveryRoute(status int, code, header string) {
	p.Helper()
	for _, api := range portalAPIs {
		for _, line := range []string{"GET " + api.path, "POST " + api.path, "PATCH " + api.path + "/x", "DELETE " + api.path + "/x"} {
			r := p.want(status, p.admin, line, api.body, header)
			if wait, _ := strconv.Atoi(r.Header.Get("Retry-After")); wait < 1 || wait > 60 {
				p.Errorf("%s has Retry-After %q", line, r.Header.Get("Retry-After"))
			}
			switch api.path {
			case hiveKeys:
				p.wantFields(p.object(r), "detail")
			case keeperKeys, webhookKeys:
				p.wantFields(p.object(r), "error")
			case oldHubKeys:
				p.wantDeprecated(r)
				fallthrough
			default:
				p.wantCoded(r, code)
			}
		}
	}
}
