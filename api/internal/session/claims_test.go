package session

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keytoll/keytoll/api/internal/core"
)

// verified verifies a token that has a subject, an expiry and the claims in some JSON.
func verified(t *testing.T, c Config, more string) (*core.User, error) {
	t.Helper()
	c.Secret = testSecret
	claims := jwt.MapClaims{"sub": "u", "exp": time.Now().Add(time.Hour).Unix()}
	if err := errors.Join(c.Check(), json.Unmarshal([]byte("{"+more+"}"), &claims)); err != nil {
		t.Fatal(err)
	}
	return NewVerifier(&c, quiet).Verify(t.Context(), must(jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString([]byte(testSecret))))
}

func TestWhoIsAnAdmin(t *testing.T) {
	for _, c := range []struct {
		adminRoles, role string
		isAdmin          bool
	}{
		{"", `"owner"`, true},
		{"", `["viewer", null, {}, "admin"]`, true},
		{"", `["viewer"]`, false},
		{"", `"org:admin"`, false},
		{"", `"billing admin"`, false},
		{"", `{"admin": false}`, false},
		{"org:admin, Key Manager", `"org:admin"`, true},
		{"org:admin, Key Manager", `["Key Manager"]`, true},
		{"org:admin", `["admin", "owner"]`, false},
		{"7", `[7]`, true},
	} {
		if u := must(verified(t, Config{AdminRoles: c.adminRoles}, `"role": `+c.role)); (u.Role == core.RoleAdmin) != c.isAdmin {
			t.Errorf("%s among %q gave the role %q", c.role, c.adminRoles, u.Role)
		}
	}
}

func TestShapesOfAnOrganization(t *testing.T) {
	for _, c := range []struct {
		claim, id string
		err       error
	}{
		{`["acme"]`, "acme", nil},
		{`[42]`, "42", nil},
		{`{"acme": {}}`, "acme", nil},
		{`{"acme": {"id": "0b1f"}}`, "acme", nil},
		{`["acme", {"acme": {"id": "0b1f"}}]`, "acme", nil},
		{`{"id": "acme"}`, "acme", nil},
		{`[{"id": "acme", "name": "Acme", "settings": {}}]`, "acme", nil},
		{`[]`, "", nil},
		{`{}`, "", nil},
		{`["acme", "other"]`, "", errSeveralOrganizations},
		{`{"acme": {}, "other": {}}`, "", errSeveralOrganizations},
		{`[{"id": "acme"}, {"id": "other"}]`, "", errSeveralOrganizations},
		{`{"name": "Acme"}`, "", errUnclearOrganization},
	} {
		if u := must(verified(t, Config{}, `"org_id": `+c.claim)); u.Organization != c.id || !errors.Is(u.OrganizationErr, c.err) {
			t.Errorf("%s gave %q and %v, want %q and %v", c.claim, u.Organization, u.OrganizationErr, c.id, c.err)
		}
	}
	if _, err := verified(t, Config{}, `"org_id": {"`+strings.Repeat("o", 513)+`": {}}`); err == nil {
		t.Error("an alias may be longer than an id")
	}
}

func TestAudience(t *testing.T) {
	strict, none := Config{Audience: "app"}, Config{AllowNoAudience: true}
	either := Config{Audience: "app", AllowNoAudience: true}
	byClient := Config{Audience: "app", Claims: ClaimNames{Audience: "client_id"}}
	for _, c := range []struct {
		config          Config
		claims, refusal string
	}{
		{Config{}, `"aud": "other"`, ""},
		{strict, `"aud": ["other", "app"]`, ""},
		{strict, `"client_id": "app"`, "no audience"},
		{strict, `"aud": []`, "no audience"},
		{strict, `"aud": {"app": true}`, "another audience"},
		{none, ``, ""},
		{none, `"aud": "other"`, "another audience"},
		{none, `"aud": ["", "other"]`, "another audience"},
		{either, ``, ""},
		{either, `"aud": "app"`, ""},
		{either, `"aud": 5`, "another audience"},
		{byClient, `"client_id": "app"`, ""},
		{byClient, `"aud": "app"`, ""},
		{byClient, `"client_id": "other"`, "another audience"},
		{byClient, `"client_id": "app", "aud": "other"`, "another audience"},
		{byClient, ``, "no audience"},
	} {
		if _, err := verified(t, c.config, c.claims); (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s with %+v: got %v, want %q", c.claims, c.config, err, c.refusal)
		}
	}
}

func TestOneValueMarksAnAnonymousUser(t *testing.T) {
	c := Config{Secret: testSecret, Claims: ClaimNames{Anonymous: "sign.in=guest"}}
	for claims, want := range map[string]bool{
		`"sign": {"in": "guest"}`: true, `"sign": {"in": ["pin", "guest"]}`: true, `"sign": {"in": "password"}`: false, ``: false,
	} {
		if got := must(verified(t, c, claims)).Anonymous; got != want {
			t.Errorf("%s: anonymous is %t", claims, got)
		}
	}
	token := must(c.Sign(&core.User{ID: "u", Anonymous: true}, time.Hour))
	if !must(NewVerifier(&c, quiet).Verify(t.Context(), token)).Anonymous {
		t.Error("Sign lost the mark")
	}
}

func TestUnusableSettingsAreNamed(t *testing.T) {
	for flag, c := range map[string]Config{
		"--session-claim-anonymous":   {Claims: ClaimNames{Anonymous: "provider="}},
		"--session-admin-roles":       {AdminRoles: "admin,"},
		"--session-claim-aud needs":   {Claims: ClaimNames{Audience: "azp"}},
		"--session-allow-no-audience": {JWKSURL: "https://id.example.com/", Issuer: "idp"},
		"--session-issuer":            {JWKSURL: "https://id.example.com/", AllowNoAudience: true},
	} {
		if err := c.Check(); err == nil || !strings.Contains(err.Error(), flag) {
			t.Errorf("got %v, want it to name %s", err, flag)
		}
	}
}
