//go:build gateways

package gateways

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"
)

// traefikFile has the options that the file uses, named as in Traefik's reference.
type traefikFile struct {
	HTTP struct {
		Routers     map[string]traefikRouter
		Middlewares map[string]struct {
			ForwardAuth *struct {
				Address, AuthResponseHeadersRegex string
				TrustForwardHeader, ForwardBody   bool
				MaxResponseBodySize               int
				MaxBodySize                       *int
			}
			Headers struct {
				CustomRequestHeaders                                     map[string]string
				AccessControlAllowOriginList, AccessControlExposeHeaders []string
				AddVaryHeader                                            bool
			}
		}
		Services map[string]struct {
			LoadBalancer struct{ Servers []struct{ URL string } }
		}
	}
}

type traefikRouter struct {
	Rule, Service string
	Priority      int
	Middlewares   []string
}

const traefikPreflight = "Method(`OPTIONS`) && HeaderRegexp(`Origin`, `.`) && HeaderRegexp(`Access-Control-Request-Method`, `.`) && !HeaderRegexp(`Upgrade`, `.`)"

func checkTraefik(text string, selfService []string) error {
	var file traefikFile
	if err := yaml.UnmarshalStrict([]byte(text), &file); err != nil {
		return err
	}
	var f findings
	for name, router := range file.HTTP.Routers {
		f.need(len(file.HTTP.Services[router.Service].LoadBalancer.Servers) > 0, "%s has no service", name)
		if router.Service == "backend" {
			f.traefikRouter(&file, name, router)
		} else {
			f.onlySelfService(regexp.MustCompile(strings.Split(router.Rule, "`")[1]), selfService)
		}
	}
	return f.err
}

// traefikRouter follows a request through the middlewares of a router that leads to the backend.
func (f *findings) traefikRouter(file *traefikFile, name string, router traefikRouter) {
	var removed, removedBeforeAsking []string
	var asks string
	for _, middleware := range router.Middlewares {
		m, defined := file.HTTP.Middlewares[middleware]
		f.need(defined, "there is no middleware %s", middleware)
		for header, value := range m.Headers.CustomRequestHeaders {
			if value == "" {
				removed = append(removed, header)
			}
		}
		auth := m.ForwardAuth
		if auth == nil {
			continue
		}
		asks, removedBeforeAsking = auth.Address, slices.Clone(removed)
		f.need(!auth.TrustForwardHeader, "%s believes the client's address", middleware)
		f.need(auth.MaxResponseBodySize > 0, "%s reads an answer of any size", middleware)
		replaced := regexp.MustCompile(auth.AuthResponseHeadersRegex)
		for _, header := range append(forgedNames(), "X-Keytoll-Stale", "Ratelimit", "Ratelimit-Policy", "X-Ratelimit-Remaining") {
			f.need(replaced.MatchString(header), "%s lets the client's %s pass", middleware, header)
		}
		f.need(!replaced.MatchString("Content-Length"), "%s replaces headers that are not Keytoll's", middleware)
		refusesBody := auth.ForwardBody && auth.MaxBodySize != nil && *auth.MaxBodySize == 0
		f.need(refusesBody == (router.Rule == traefikPreflight), "%s: only a preflight has its body refused", name)
	}
	f.need(slices.Contains(removed, "Authorization") && slices.Contains(removed, "X-API-Key"), "%s passes the secret on", name)
	if router.Rule == traefikPreflight {
		f.need(strings.HasSuffix(asks, "/healthz"), "a preflight asks %q", asks)
		return
	}
	f.need(strings.Contains(asks, "/v1/forward-auth/"), "%s is not checked", name)
	slices.Sort(removedBeforeAsking)
	f.need(slices.Equal(removedBeforeAsking, []string{"X-Forwarded-Uri", "X-Original-URI"}), "%s removes %q before the check", name, removedBeforeAsking)
}

func readTraefikFile(t *testing.T, selfService []string) {
	text := shipped(t, "traefik.yaml")
	if err := checkTraefik(text, selfService); err != nil {
		t.Error(err)
	}
	for _, fault := range []edit{
		{"maxResponseBodySize", "#"},
		{"forwardBody", "forwardsBody"},
		{"maxBodySize: 0", "maxBodySize: 1"},
		{"x[^a-z0-9](", "x-("},
		{"[bare, no-secret]", "[no-secret]"},
		{"keytoll, no-secret]", "no-secret, keytoll]"},
		{"no-claimed-uri, ", ""},
		{" && HeaderRegexp(`Origin`, `.`)", ""},
		{"`^/api/", "`/api/"},
	} {
		if checkTraefik(fault.apply(t, text), selfService) == nil {
			t.Errorf("the file passes with %q as %q", fault.old, fault.replacement)
		}
	}
}
