package session

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/fsm"
)

// clockLeeway lets in a new token from a provider whose clock is a little ahead.
const clockLeeway = 10 * time.Second

var (
	// ErrNotAToken means that a credential is no JWT at all. It may be an API key.
	ErrNotAToken = refusal("it is not a JWT")
	// ErrProviderDown means that a token's key is unknown, and cannot be asked for.
	ErrProviderDown = errors.New("the identity provider's keys cannot be fetched, so this session token cannot be checked")

	errAlgorithm  = errors.New("it is signed with an algorithm that this server does not accept")
	errCritical   = errors.New("it needs an extension that this server does not know")
	errUnknownKey = errors.New("the identity provider has no key for its kid and algorithm")
)

func refusal(why string) *fsm.Fault {
	return fsm.Faultf(fsm.FaultUnauthorized, "The session token is not valid: %s", why)
}

// Verifier is safe for any goroutine.
type Verifier struct {
	config Config
	keys   *keySet // nil without a JWKS URL
	parser *jwt.Parser
}

// NewVerifier never waits for the provider, so that its outage cannot stop a
// node from starting. The Config must have passed Check.
func NewVerifier(c *Config, log *slog.Logger) *Verifier {
	parser := jwt.NewParser(jwt.WithExpirationRequired(), jwt.WithLeeway(clockLeeway), jwt.WithJSONNumber(), jwt.WithIssuer(c.Issuer))
	v := &Verifier{config: *c, parser: parser}
	if c.JWKSURL != "" {
		v.keys = watchKeys(newProvider(c.JWKSURL).fetch, log)
	}
	return v
}

// Close stops following the provider's keys.
func (v *Verifier) Close() {
	if v.keys != nil {
		v.keys.close()
	}
}

// Verify returns a token's user. An error is an *fsm.Fault, or ErrProviderDown.
func (v *Verifier) Verify(ctx context.Context, text string) (*core.User, error) {
	claims := jwt.MapClaims{}
	token, err := v.parser.ParseWithClaims(text, claims, v.keyFor)
	// A provider may rotate to a new kid, or put a new key under the old one.
	unknown := errors.Is(err, errUnknownKey)
	if unknown || errors.Is(err, jwt.ErrTokenSignatureInvalid) && token.Method != jwt.SigningMethodHS256 {
		reached := v.keys.refresh(ctx)
		if _, err = v.parser.ParseWithClaims(text, claims, v.keyFor); !reached && errors.Is(err, errUnknownKey) {
			return nil, ErrProviderDown
		}
	}
	if errors.Is(err, jwt.ErrTokenMalformed) {
		return nil, ErrNotAToken
	}
	if err == nil {
		err = checkExpiry(claims)
	}
	if err != nil {
		return nil, refusal(explain(err))
	}
	if err := v.config.checkAudience(claims); err != nil {
		return nil, refusal(err.Error())
	}
	if !isSignedIn(claims) {
		return nil, refusal("its sts claim says that the session is pending or over")
	}
	user, err := v.config.user(claims)
	if err != nil {
		return nil, refusal(err.Error())
	}
	return user, nil
}

// checkExpiry is stricter than the parser, whose leeway would outlast exp.
func checkExpiry(claims jwt.MapClaims) error {
	if at, err := claims.GetExpirationTime(); err != nil || at == nil || !time.Now().Before(at.Time) {
		return jwt.ErrTokenExpired
	}
	return nil
}

// keyFor never offers a public key as an HMAC secret, or any key for "none".
func (v *Verifier) keyFor(token *jwt.Token) (any, error) {
	if _, has := token.Header["crit"]; has {
		return nil, errCritical
	}
	algorithm := token.Method.Alg()
	switch {
	case algorithm == "HS256" && v.config.Secret != "":
		return []byte(v.config.Secret), nil
	case v.keys == nil || algorithm == "none" || strings.HasPrefix(algorithm, "HS"):
		return nil, errAlgorithm
	}
	id, _ := token.Header["kid"].(string)
	if found := v.keys.find(id, algorithm); len(found) > 0 {
		return jwt.VerificationKeySet{Keys: found}, nil
	}
	return nil, errUnknownKey
}

// explain uses fixed words, so that no part of a token is sent back or logged.
func explain(err error) string {
	switch {
	case errors.Is(err, errCritical):
		return errCritical.Error()
	case errors.Is(err, errUnknownKey):
		return errUnknownKey.Error()
	case errors.Is(err, jwt.ErrTokenUnverifiable):
		return errAlgorithm.Error()
	case errors.Is(err, jwt.ErrTokenSignatureInvalid):
		return "its signature is wrong"
	case errors.Is(err, jwt.ErrTokenExpired):
		return "it has expired"
	case errors.Is(err, jwt.ErrTokenNotValidYet):
		return "its nbf is still to come"
	case errors.Is(err, jwt.ErrTokenInvalidIssuer):
		return "it is from another issuer"
	case errors.Is(err, jwt.ErrTokenRequiredClaimMissing):
		return "it has no exp, or lacks the iss that this server checks"
	}
	return "its exp, nbf or iss has the wrong type"
}
