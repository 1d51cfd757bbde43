package console

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

func testVisit(t *testing.T, rootToken string) *visit {
	seal, err := newSeal(rootToken)
	if err != nil {
		t.Fatal(err)
	}
	return &visit{console: &console{seal: seal}, w: httptest.NewRecorder(), r: httptest.NewRequest(http.MethodGet, home, nil)}
}

func TestACookieOpensOnlyAsItWasSealed(t *testing.T) {
	for _, c := range []struct {
		name, sealedAs, rootToken string
		life                      time.Duration
		cut                       int
		opens                     bool
	}{
		{"on another node", sessionCookie, "root", time.Hour, 0, true},
		{"past its end", sessionCookie, "root", -time.Second, 0, false},
		{"altered", sessionCookie, "root", time.Hour, 4, false},
		{"under another name", noticeCookie, "root", time.Hour, 0, false},
		{"with a new root credential", sessionCookie, "other", time.Hour, 0, false},
	} {
		first, second := testVisit(t, "root"), testVisit(t, c.rootToken)
		if err := setCookie(first, c.sealedAs, session{Secret: "ktop_secret"}, time.Now().Add(c.life)); err != nil {
			t.Fatal(err)
		}
		cookie, err := http.ParseSetCookie(first.w.Header().Get("Set-Cookie"))
		if err != nil {
			t.Fatal(err)
		}
		second.r.AddCookie(&http.Cookie{Name: sessionCookie, Value: cookie.Value[c.cut:]})
		if s, opened := openCookie[session](second, sessionCookie); opened != c.opens || opened != (s.Secret == "ktop_secret") {
			t.Errorf("%s: opened is %v, with %+v", c.name, opened, s)
		}
	}
}

func TestACookieIsSecureOverTLSButNotOnAStrangersWord(t *testing.T) {
	v := testVisit(t, "root")
	v.r.Header.Set("X-Forwarded-Proto", "https")
	if v.cookie(sessionCookie, "").Secure {
		t.Error("an untrusted peer was believed")
	}
	if v.r.TLS = new(tls.ConnectionState); !v.cookie(sessionCookie, "").Secure {
		t.Error("the cookie is not Secure over TLS")
	}
}
