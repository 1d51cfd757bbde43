package acceptance

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func cookieWritesAreGuarded(p *portal) {
	const asJSON, body = "Content-Type: application/json; charset=utf-8", `{"name": "n"}`
	cookie, create := "Cookie: theme=dark; session="+p.admin, "POST "+keeperKeys
	id := p.object(p.want(201, "", create, body, cookie, asJSON, "Sec-Fetch-Site: same-origin")).text("id")

	for _, from := range []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site", "Origin: https://other.example", "Origin: null"} {
		p.want(403, "", create, body, cookie, asJSON, from)
		p.want(403, "", "DELETE "+keeperKeys+"/"+id, "", cookie, from)
		p.want(403, "", "POST "+hubKeys, "", cookie, from)
		p.want(200, "", "GET "+keeperKeys, "", cookie, from)
	}
	p.want(415, "", create, body, cookie)
	p.want(415, "", create, body, cookie, "Content-Type: text/plain")
	p.want(401, "wrong", create, body, cookie, asJSON)
	p.want(401, "", create, body, cookie+"; session="+p.token(jwt.MapClaims{"org_id": "other"}), asJSON)
	p.wantIDs(p.listed(p.admin, keeperKeys), id)

	p.want(201, "", "POST "+hubKeys, "", cookie)
	secret := p.object(p.want(201, p.admin, create, body, "Content-Type: text/plain", "Sec-Fetch-Site: cross-site")).text("key")
	p.want(401, "", "GET "+keeperKeys, "", "Cookie: session="+secret)
}

func (p *portal) signed(method jwt.SigningMethod, kid string, key any, changes jwt.MapClaims) string {
	token := jwt.NewWithClaims(method, p.claims(changes))
	token.Header["kid"] = kid
	text, err := token.SignedString(key)
	if err != nil {
		p.Fatal(err)
	}
	return text
}

func badSessionTokens(p *portal) {
	for token, cause := range map[string]string{
		p.signed(jwt.SigningMethodNone, "", jwt.UnsafeAllowNoneSignatureType, nil): "algorithm",
		p.signed(jwt.SigningMethodHS512, "", []byte(portalSecret), nil):            "algorithm",
		p.signed(jwt.SigningMethodHS256, "", []byte(testbed.RootToken), nil):       "signature",
		p.token(jwt.MapClaims{"exp": nil}):                                         "no exp",
		p.token(jwt.MapClaims{"exp": 1}):                                           "expired",
		p.token(jwt.MapClaims{"sub": nil}):                                         "no sub",
		p.token(jwt.MapClaims{"sub": strings.Repeat("u", 513)}):                    "sub claim is over 512 bytes",
	} {
		r := p.want(401, token, "POST "+hubKeys, "")
		if !strings.Contains(r.Body, cause) || !strings.Contains(r.Header.Get("WWW-Authenticate"), "invalid_token") {
			p.Errorf("got %s with %v, want it to name %q", r, r.Header, cause)
		}
	}
	odd := "auth0|Zoë\n" + p.user
	if got := p.created(p.token(jwt.MapClaims{"sub": odd}), hubKeys, "").object("data").object("meta").text("userId"); got != odd {
		p.Errorf("the user became %q", got)
	}
}

func TestSelfServiceWithAnIdentityProvider(t *testing.T) {
	t.Parallel()
	encode := base64.RawURLEncoding.EncodeToString
	rsaKey, _ := rsa.GenerateKey(rand.Reader, 2048)
	ecKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	point, _ := ecKey.PublicKey.Bytes()
	rsaSet := fmt.Sprintf(`{"keys": [{"kty": "RSA", "kid": "old", "n": %q, "e": "AQAB"}]}`, encode(rsaKey.N.Bytes()))
	ecSet := fmt.Sprintf(`{"keys": [{"kty": "EC", "kid": "new", "crv": "P-256", "x": %q, "y": %q}]}`, encode(point[1:33]), encode(point[33:]))

	var published atomic.Pointer[string] // nil in an outage
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if set := published.Load(); set != nil {
			_, _ = w.Write([]byte(*set))
		} else {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	defer provider.Close()

	p := newPortal(t, testbed.Start(t, testbed.Options{Nodes: 1, Flags: []string{
		"--session-jwks-url", provider.URL, "--session-issuer", "https://id.example", "--session-audience", "portal", "--ip-limit", "0",
	}}))
	ours := jwt.MapClaims{"iss": "https://id.example", "aud": []string{"mail", "portal"}}
	byRSA, byEC := p.signed(jwt.SigningMethodRS256, "old", rsaKey, ours), p.signed(jwt.SigningMethodES256, "new", ecKey, ours)
	awaitAccepted := func(token string) {
		testbed.Eventually(t, func() error {
			if r := p.call(token, "POST "+hubKeys, ""); r.Status != http.StatusCreated {
				return fmt.Errorf("got %s", r)
			}
			return nil
		})
	}

	p.wantCoded(p.want(503, byRSA, "GET "+hubKeys, ""), "service_unavailable")
	published.Store(&rsaSet)
	awaitAccepted(byRSA)
	p.want(401, p.signed(jwt.SigningMethodRS256, "old", rsaKey, jwt.MapClaims{"iss": "https://id.example", "aud": "mail"}), "GET "+hubKeys, "")
	p.want(401, p.signed(jwt.SigningMethodRS256, "old", rsaKey, jwt.MapClaims{"iss": "https://other.example", "aud": "portal"}), "GET "+hubKeys, "")
	p.want(401, p.signed(jwt.SigningMethodHS256, "old", rsaKey.N.Bytes(), ours), "GET "+hubKeys, "")

	published.Store(nil)
	p.want(503, byEC, "GET "+hubKeys, "")
	p.want(200, byRSA, "GET "+hubKeys, "")

	published.Store(&ecSet)
	awaitAccepted(byEC)
	p.want(401, byRSA, "GET "+hubKeys, "")
}

func TestSelfServiceSettings(t *testing.T) {
	t.Parallel()
	t.Run("mistakes stop the start", func(t *testing.T) {
		t.Parallel()
		for _, c := range []struct{ setting, cause string }{
			{"KEYTOLL_SESSION_SECRET=short", "KEYTOLL_SESSION_SECRET is too short"},
			{"KEYTOLL_SELF_SERVICE=hub", "--self-service needs a way to verify"},
			{"KEYTOLL_SELF_SERVICE=hub,hove", `there is no API "hove"`},
			{"KEYTOLL_SESSION_JWKS_URL=jwks.json", "give a whole URL"},
			{"KEYTOLL_SESSION_JWKS_URL=https://id.invalid/jwks.json", "needs --session-issuer and --session-audience"},
			{"KEYTOLL_IP_LIMIT=-1", "--ip-limit"},
			{"KEYTOLL_SESSION_COOKIE=a b", "--session-cookie"},
		} {
			out := testbed.Run(t, []string{"KEYTOLL_ADMIN_TOKEN=" + testbed.RootToken, c.setting},
				"serve", "--data-dir", t.TempDir(), "--listen", "127.0.0.1:0", "--cluster-listen", "127.0.0.1:0")
			if out.Code != 1 || !strings.Contains(out.Err, c.cause) {
				t.Errorf("%s: got %+v, want it to say %q", c.setting, out, c.cause)
			}
		}
		if out := testbed.Run(t, nil, "token"); out.Code != 1 || !strings.Contains(out.Err, "KEYTOLL_SESSION_SECRET") {
			t.Errorf("token with no secret: got %+v", out)
		}
	})

	t.Run("nothing is mounted without session tokens", func(t *testing.T) {
		t.Parallel()
		p := newPortal(t, testbed.Start(t, testbed.Options{Nodes: 1}))
		for _, api := range portalAPIs {
			p.want(404, p.admin, "GET "+api.path, "")
		}
	})

	t.Run("keytoll token signs for a node's own settings", func(t *testing.T) {
		t.Parallel()
		file := filepath.Join(t.TempDir(), "secret")
		if err := os.WriteFile(file, []byte(portalSecret+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		env := []string{
			"KEYTOLL_SESSION_SECRET_FILE=" + file, "KEYTOLL_SESSION_AUDIENCE=portal", "KEYTOLL_SESSION_COOKIE=sid",
			"KEYTOLL_SESSION_CLAIM_ORG=account.id", "KEYTOLL_SELF_SERVICE=terminus, hub",
		}
		p := newPortal(t, testbed.Start(t, testbed.Options{Nodes: 1, Env: env}))
		sign := func(args ...string) string {
			out := testbed.Run(t, env, append([]string{"token", "--org", "acme"}, args...)...)
			if out.Code != 0 {
				t.Fatalf("token %v: %+v", args, out)
			}
			return strings.TrimSpace(out.Out)
		}
		id := p.created(sign("--role", "owner"), terminusKeys, `{"name": "n"}`).object("data").text("id")
		nested := p.token(jwt.MapClaims{"aud": "portal", "account": map[string]string{"id": "acme"}})
		p.wantIDs(p.listed(nested, terminusKeys), id)
		p.want(403, sign(), "GET "+terminusKeys, "")
		p.want(403, sign("--anonymous"), "POST "+hubKeys, "")
		p.want(403, sign("--tiers", "explorer"), "POST "+hubKeys, `{"tier": "partner"}`)
		p.want(401, p.admin, "GET "+hubKeys, "")
		p.want(200, "", "GET "+hubKeys, "", "Cookie: sid="+nested)
		p.want(401, "", "GET "+hubKeys, "", "Cookie: session="+nested)
		p.want(404, nested, "GET "+keeperKeys, "")

		// No proxy is trusted, so a new X-Forwarded-For is no way round the default limit.
		counts := p.atOnce(70, func(i int) testbed.Reply {
			return p.call("", "GET "+hubKeys, "", fmt.Sprintf("X-Forwarded-For: 192.0.2.%d", i))
		})
		if counts[401] > 60 || counts[401]+counts[429] != 70 {
			t.Errorf("70 calls from one peer got %v", counts)
		}
		if log := p.nodes[0].Log(); strings.Contains(log, portalSecret) || strings.Contains(log, nested) {
			t.Error("a secret or a token is in the log")
		}
	})
}
