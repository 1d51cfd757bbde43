package console

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/internal/web"
)

const (
	sessionCookie = "keytoll_session"
	noticeCookie  = "keytoll_notice"

	noticeLife = time.Minute
)

// newSeal derives the cookies' key from the root credential, which every node
// has. Changing that credential therefore ends every session.
func newSeal(rootToken string) (cipher.AEAD, error) {
	key, err := hkdf.Key(sha256.New, []byte(rootToken), nil, "keytoll console cookies 1", 32)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// sealed is what a cookie holds. Its end is inside, where a browser cannot move it.
type sealed[T any] struct {
	Value T
	Until time.Time
}

func setCookie[T any](v *visit, name string, value T, until time.Time) error {
	plain, err := json.Marshal(sealed[T]{value, until})
	if err != nil {
		return err
	}
	http.SetCookie(v.w, v.cookie(name, base64.RawURLEncoding.EncodeToString(v.seal.Seal(nil, nil, plain, []byte(name)))))
	return nil
}

// openCookie reports false for a cookie that is missing, altered or past its end.
func openCookie[T any](v *visit, name string) (value T, ok bool) {
	cookie, err := v.r.Cookie(name)
	if err != nil {
		return value, false
	}
	box, err := base64.RawURLEncoding.DecodeString(cookie.Value)
	if err != nil {
		return value, false
	}
	var content sealed[T]
	plain, err := v.seal.Open(nil, nil, box, []byte(name))
	if err != nil || json.Unmarshal(plain, &content) != nil || !time.Now().Before(content.Until) {
		return value, false
	}
	return content.Value, true
}

func (v *visit) dropCookie(name string) {
	cookie := v.cookie(name, "")
	cookie.MaxAge = -1
	http.SetCookie(v.w, cookie)
}

// cookie is Lax rather than Strict so that a link to a key opens from a ticket.
// No GET changes anything.
func (v *visit) cookie(name, value string) *http.Cookie {
	return &http.Cookie{Name: name, Value: value, Path: home, HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: v.isHTTPS()}
}

func (v *visit) isHTTPS() bool {
	outermost, _, _ := strings.Cut(v.r.Header.Get("X-Forwarded-Proto"), ",")
	return v.r.TLS != nil || v.proxies.Trusts(web.Peer(v.r)) && strings.EqualFold(strings.TrimSpace(outermost), "https")
}

// notice tells the next page what a form did. Since that page is reached by a
// redirect, reloading it repeats nothing and shows no secret again.
type notice struct {
	Text   string
	Secret string
	Path   string
	Actor  string
}

// done ends a form by sending the visitor to a page that shows the notice.
func (v *visit) done(path string, n notice) error {
	n.Path, n.Actor = path, v.actor.Name
	if err := setCookie(v, noticeCookie, n, time.Now().Add(noticeLife)); err != nil {
		return err
	}
	return v.redirect(path)
}

func (v *visit) takeNotice() *notice {
	n, ok := openCookie[notice](v, noticeCookie)
	if !ok || n.Path != v.r.URL.EscapedPath() || n.Actor != v.actor.Name {
		return nil
	}
	v.dropCookie(noticeCookie)
	return &n
}
