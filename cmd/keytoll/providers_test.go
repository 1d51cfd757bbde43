package main

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"
	"github.com/golang-jwt/jwt/v5"

	"github.com/keytoll/keytoll/api"
	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cluster"
)

// providerToken is an admin's token in the shape that a provider documents.
// The others are changes to it, in which null takes a claim out.
type providerToken struct {
	keySet    string
	admin     string
	member    string
	anonymous string
	// foreign is signed by the same keys, for another application.
	foreign string
	// notSignedIn is for this application, and yet must be refused.
	notSignedIn []string
	user, org   string
}

var placeholders = strings.NewReplacer(
	"DOMAIN", "id.example.com", "API_IDENTIFIER", "https://api.example.com", "APP_ORIGIN", "https://app.example.com", "REGION", "eu-west-1",
	"POOL_ID", "eu-west-1_pool", "CLIENT_ID", "client_1", "TENANT_ID", "tenant-1", "PROJECT_ID", "project-1", "REALM", "shop",
)

var providerTokens = map[string]providerToken{
	"Auth0": {
		keySet: "https://id.example.com/.well-known/jwks.json", user: "auth0|1", org: "org_auth0",
		admin: `{"iss": "https://id.example.com/", "sub": "auth0|1", "aud": ["https://api.example.com", "https://id.example.com/userinfo"],
			"azp": "client_1", "scope": "openid profile", "org_id": "org_auth0", "permissions": ["read:reports", "manage:keys"]}`,
		member: `{"permissions": []}`, foreign: `{"aud": "client_1"}`,
	},
	"Clerk": {
		keySet: "https://id.example.com/.well-known/jwks.json", user: "user_2", org: "org_clerk2",
		admin: `{"iss": "https://id.example.com", "sub": "user_2", "azp": "https://app.example.com", "sid": "sess_1", "sts": "active", "v": 2, "fva": [3, -1],
			"o": {"id": "org_clerk2", "slg": "acme", "rol": "admin", "per": "read", "fpm": "1"}}`,
		member: `{"o": {"id": "org_clerk2", "slg": "acme", "rol": "member"}}`, foreign: `{"aud": "another-service"}`,
		notSignedIn: []string{`{"sts": "pending"}`, `{"sts": "pending", "o": null}`, `{"sts": "revoked"}`},
	},
	"Clerk, version 1 tokens": {
		keySet: "https://id.example.com/.well-known/jwks.json", user: "user_1", org: "org_clerk1",
		admin: `{"iss": "https://id.example.com", "sub": "user_1", "azp": "https://app.example.com", "sid": "sess_1",
			"org_id": "org_clerk1", "org_slug": "acme", "org_role": "org:admin", "org_permissions": []}`,
		member: `{"org_role": "org:member"}`, foreign: `{"azp": "https://blog.example.com"}`,
		notSignedIn: []string{`{"sts": "pending"}`},
	},
	"Cognito": {
		keySet: "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_pool/.well-known/jwks.json", user: "cognito-1", org: "org_cognito",
		admin: `{"iss": "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_pool", "sub": "cognito-1", "token_use": "id", "aud": "client_1",
			"cognito:username": "u", "cognito:groups": ["staff", "admin"], "custom:org_id": "org_cognito"}`,
		member:  `{"token_use": "access", "aud": null, "client_id": "client_1", "scope": "openid", "cognito:groups": ["staff"]}`,
		foreign: `{"token_use": "access", "aud": null, "client_id": "client_2"}`,
	},
	"Cognito, updated issuer": {
		keySet: "https://issuer-cognito-idp.eu-west-1.amazonaws.com/eu-west-1_pool/.well-known/jwks.json", user: "cognito-2", org: "org_cognito2",
		admin: `{"iss": "https://issuer-cognito-idp.eu-west-1.amazonaws.com/eu-west-1_pool", "sub": "cognito-2", "token_use": "id", "aud": "client_1",
			"cognito:username": "u", "cognito:groups": ["admin"], "custom:org_id": "org_cognito2"}`,
		member:  `{"token_use": "access", "aud": null, "client_id": "client_1", "scope": "openid", "cognito:groups": null}`,
		foreign: `{"iss": "https://issuer-cognito-idp.eu-west-1.amazonaws.com/eu-west-1_other"}`,
	},
	"Entra ID": {
		keySet: "https://login.microsoftonline.com/tenant-1/discovery/v2.0/keys", user: "object-1", org: "tenant-1",
		admin: `{"iss": "https://login.microsoftonline.com/tenant-1/v2.0", "sub": "pairwise", "aud": "client_1", "azp": "client_2", "ver": "2.0",
			"oid": "object-1", "tid": "tenant-1", "scp": "access_as_user", "roles": ["admin"]}`,
		member: `{"roles": null}`, foreign: `{"iss": "https://login.microsoftonline.com/tenant-2/v2.0", "tid": "tenant-2"}`,
	},
	"Firebase": {
		keySet: "https://www.googleapis.com/service_accounts/v1/jwk/securetoken@system.gserviceaccount.com", user: "uid-1", org: "org_firebase",
		admin: `{"iss": "https://securetoken.google.com/project-1", "sub": "uid-1", "aud": "project-1", "user_id": "uid-1", "auth_time": 1,
			"firebase": {"identities": {"email": ["u@example.com"]}, "sign_in_provider": "password"}, "org_id": "org_firebase", "role": "admin"}`,
		member: `{"role": null}`, foreign: `{"iss": "https://securetoken.google.com/project-2", "aud": "project-2"}`,
		anonymous: `{"provider_id": "anonymous", "firebase": {"identities": {}, "sign_in_provider": "anonymous"}, "org_id": null, "role": null}`,
	},
	"Keycloak": {
		keySet: "https://id.example.com/realms/shop/protocol/openid-connect/certs", user: "keycloak-1", org: "acme",
		admin: `{"iss": "https://id.example.com/realms/shop", "sub": "keycloak-1", "aud": ["client_1", "account"], "azp": "client_1", "typ": "Bearer",
			"organization": {"acme": {"id": "0b1f", "region": ["eu"]}}, "realm_access": {"roles": ["offline_access", "org-admin"]}}`,
		member: `{"organization": ["acme"], "realm_access": {"roles": ["offline_access"]}}`, foreign: `{"aud": "account", "azp": "client_2"}`,
	},
	"Supabase": {
		keySet: "https://project-1.supabase.co/auth/v1/.well-known/jwks.json", user: "supabase-1", org: "org_supabase",
		admin: `{"iss": "https://project-1.supabase.co/auth/v1", "sub": "supabase-1", "aud": "authenticated", "role": "authenticated", "aal": "aal1",
			"is_anonymous": false, "app_metadata": {"provider": "email", "org_id": "org_supabase", "role": "admin"}, "user_metadata": {}}`,
		member:    `{"app_metadata": {"org_id": "org_supabase"}, "user_metadata": {"role": "admin"}}`,
		anonymous: `{"is_anonymous": true, "app_metadata": {}}`, foreign: `{"aud": "anon"}`,
	},
	"WorkOS": {
		keySet: "https://api.workos.com/sso/jwks/client_1", user: "user_workos", org: "org_workos",
		admin: `{"iss": "https://api.workos.com", "sub": "user_workos", "sid": "session_1", "org_id": "org_workos",
			"role": "admin", "roles": ["admin"], "permissions": ["posts:read"]}`,
		member: `{"role": "member", "roles": ["member"]}`, foreign: `{"aud": "https://mcp.example.com"}`,
	},
}

const providersRootToken = "test-root-token-0123456789abcdefghij"

func mustPass(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// documentedFlags reads the table of providers, so that the page cannot drift from what is tested.
func documentedFlags(t *testing.T) map[string][]string {
	page, err := os.ReadFile("../../docs/self-service.md")
	mustPass(t, err)
	rows := map[string][]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| ([A-Z][^|]*) \\| `(--session-jwks-url [^`]*)` \\|").FindAllStringSubmatch(string(page), -1) {
		rows[row[1]] = strings.Fields(placeholders.Replace(row[2]))
	}
	return rows
}

// localProvider stands in for every provider's key set.
type localProvider struct {
	key *rsa.PrivateKey
	url string
}

func newLocalProvider(t *testing.T) localProvider {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	mustPass(t, err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `{"keys": [{"kty": "RSA", "use": "sig", "kid": "k", "n": %q, "e": "AQAB"}]}`, base64.RawURLEncoding.EncodeToString(key.N.Bytes()))
	}))
	t.Cleanup(server.Close)
	return localProvider{key, server.URL}
}

func (p localProvider) sign(t *testing.T, layers ...string) string {
	claims := jwt.MapClaims{"iat": time.Now().Unix(), "exp": time.Now().Add(time.Hour).Unix()}
	for _, layer := range layers {
		mustPass(t, json.Unmarshal([]byte(layer), &claims))
	}
	for name, value := range claims {
		if value == nil {
			delete(claims, name)
		}
	}
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, claims)
	token.Header["kid"] = "k"
	text, err := token.SignedString(p.key)
	mustPass(t, err)
	return text
}

// serveWith serves a node's API with some flags, but with the local key set in place of the one that they name.
func (p localProvider) serveWith(t *testing.T, n *cluster.Node, flags []string, wantKeySet string) (url string) {
	var parsed sessionFlags
	_, err := kong.Must(&parsed).Parse(flags)
	mustPass(t, err)
	if parsed.JWKSURL != wantKeySet {
		t.Errorf("the key set is at %s, want %s", parsed.JWKSURL, wantKeySet)
	}
	parsed.JWKSURL, parsed.IPLimit = p.url, 0
	config, err := parsed.config()
	mustPass(t, err)
	server, err := api.Listen(api.Config{Listen: "127.0.0.1:0", RootToken: providersRootToken, SelfService: config, Log: slog.New(slog.DiscardHandler)})
	mustPass(t, err)
	t.Cleanup(server.Close)
	mustPass(t, server.Serve(n))
	return server.URL()
}

func wantStatus(t *testing.T, status int, token, method, url, body string) []byte {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	mustPass(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	mustPass(t, err)
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	mustPass(t, err)
	if response.StatusCode != status {
		t.Fatalf("%s %s: got %d %s, want %d", method, url, response.StatusCode, answer, status)
	}
	return answer
}

func TestTheDocumentedFlagsAcceptEachProvidersTokens(t *testing.T) {
	n, err := cluster.Start(cluster.Config{Name: "n", DataDir: t.TempDir(), Listen: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)})
	mustPass(t, err)
	t.Cleanup(func() { mustPass(t, n.Stop()) })
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if _, err := n.AwaitView(t.Context()); err == nil {
			break
		}
	}
	provider, rows := newLocalProvider(t), documentedFlags(t)
	if len(rows) != len(providerTokens) {
		t.Fatalf("the page has %d providers, and the test %d", len(rows), len(providerTokens))
	}
	for name, shape := range providerTokens {
		t.Run(name, func(t *testing.T) {
			url := provider.serveWith(t, n, rows[name], shape.keySet)
			const hiveKey = `{"name": "n", "scopes": []}`
			hub, hive := url+"/api/v1/hub/api-keys", url+"/api/v1/api-keys"
			admin, member := provider.sign(t, shape.admin), provider.sign(t, shape.admin, shape.member)

			wantStatus(t, 201, member, "POST", hub, "")
			wantStatus(t, 201, admin, "POST", hive, hiveKey)
			wantStatus(t, 403, member, "POST", hive, hiveKey)
			wantStatus(t, 201, member, "POST", url+"/api/keys", `{"name": "n"}`)
			wantStatus(t, 401, provider.sign(t, shape.admin, shape.foreign), "GET", hub, "")
			for _, change := range shape.notSignedIn {
				token := provider.sign(t, shape.admin, change)
				wantStatus(t, 401, token, "GET", hub, "")
				for _, create := range []string{hub, hive, url + "/api/keys", url + "/api/api-keys", url + "/api/v1/account/api-keys"} {
					wantStatus(t, 401, token, "POST", create, `{"name": "n"}`)
				}
			}
			if shape.anonymous != "" {
				wantStatus(t, 403, provider.sign(t, shape.admin, shape.anonymous), "POST", hub, "")
			}
			for keyspace, owner := range map[string]string{"hub": shape.user, "hive": shape.org, "keeper": shape.org} {
				var keys client.Page[client.Key]
				mustPass(t, json.Unmarshal(wantStatus(t, 200, providersRootToken, "GET", url+"/v1/keys?keyspace="+keyspace+"&owner="+owner, ""), &keys))
				if len(keys.Data) != 1 {
					t.Errorf("%s has %d keys in %s, want 1", owner, len(keys.Data), keyspace)
				}
			}
		})
	}
}
