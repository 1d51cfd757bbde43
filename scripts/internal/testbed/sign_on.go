package testbed

import (
	"testing"

	"github.com/oauth2-proxy/mockoidc"
)

// SignOn is an OpenID Connect provider on loopback, from an independent mock.
type SignOn struct{ *mockoidc.MockOIDC }

// StartSignOn starts one that stops with the test.
func StartSignOn(t testing.TB) *SignOn {
	mock, err := mockoidc.Run()
	if err != nil {
		t.Fatal(err)
	}
	s := &SignOn{mock}
	t.Cleanup(s.Stop)
	return s
}

// Stop takes the provider down.
func (s *SignOn) Stop() { _ = s.Server.Close() }

// Options are those of nodes whose console is at a base URL.
func (s *SignOn) Options(base string, roles ...string) Options {
	o := Options{
		// The id is random, and may begin with a dash.
		Flags: []string{"--sso-issuer", s.Issuer(), "--sso-client-id=" + s.ClientID, "--sso-redirect-url", base + "/console/sso/callback"},
		Env:   []string{"KEYTOLL_SSO_CLIENT_SECRET=" + s.ClientSecret},
	}
	for _, role := range roles {
		o.Flags = append(o.Flags, "--sso-role", role)
	}
	return o
}
