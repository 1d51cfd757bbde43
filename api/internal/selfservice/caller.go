package selfservice

import (
	"errors"
	"net/http"

	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/headers"
	"github.com/keytoll/keytoll/api/internal/session"
	"github.com/keytoll/keytoll/fsm"
)

var crossOrigin = http.NewCrossOriginProtection()

// credential is what a request signs in with.
type credential struct {
	text string
	// inCookie means that a browser may have added it unasked.
	inCookie bool
}

// credentialOf prefers the header, and then ignores the cookie: a bad token
// must not fall back to whoever the browser is signed in as.
func (s *Service) credentialOf(r *http.Request) (credential, error) {
	text, ambiguous := headers.Credential(r.Header, []string{"Authorization"})
	inCookie := text == "" && !ambiguous
	if inCookie {
		for _, cookie := range r.CookiesNamed(s.Cookie) {
			if cookie.Value != "" {
				ambiguous = ambiguous || text != "" && text != cookie.Value
				text = cookie.Value
			}
		}
	}
	switch {
	case ambiguous:
		return credential{}, fsm.Faultf(fsm.FaultUnauthorized, "The request carries two different credentials; send one")
	case text == "":
		return credential{}, errNoCredential
	}
	return credential{text, inCookie}, nil
}

var errNoCredential = fsm.Faultf(fsm.FaultUnauthorized, "Authentication required; sign in, or send a Bearer token")

var errNeither = errors.New("it is not a JWT, nor an API key that this route takes")

// authorize finds out who is calling, and has the core allow them the action.
func (c *collection) authorize(r *http.Request, action core.Action, given credential) (tenant *core.Tenant, err error) {
	s, ip := c.service, c.service.Proxies.Client(r)
	user, err := s.Sessions.Verify(r.Context(), given.text)
	switch {
	case errors.Is(err, session.ErrNotAToken) && !given.inCookie:
		tenant, err = s.Core.KeyTenant(r.Context(), c.realm, action, given.text, ip)
		// It may be a provider's opaque token, which is an easy mistake to make.
		if fault, ok := errors.AsType[*fsm.Fault](err); ok && fault.Code == fsm.FaultUnauthorized {
			s.refusals.note(s.Log, errNeither, c.api, ip)
		}
		return tenant, err
	case err != nil:
	case given.inCookie && crossOrigin.Check(r) != nil:
		err = fsm.Faultf(fsm.FaultForbidden, "A page from another origin cannot write with the session cookie; send the token as a Bearer token")
	default:
		tenant, err = s.Core.UserTenant(c.realm, action, user, ip)
	}
	if err != nil {
		s.refusals.note(s.Log, err, c.api, ip)
	}
	return tenant, err
}
