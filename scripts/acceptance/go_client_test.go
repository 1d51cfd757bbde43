package acceptance

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"sync/atomic"

	"github.com/keytoll/keytoll/api/client"
)

func clientSurvivesLostAnswers(o cliUser) {
	lossy, kept := o.lossyProxy(o.urls[0], loseAll)
	afterLoss := func() *client.Client { return o.client([]string{lossy, o.urls[1]}) }
	expectOneKey := func(owner, shown string) {
		o.Helper()
		if keys := printed[[]client.Key](o, "keys list --owner", owner); len(keys) != 1 {
			o.Errorf("%s has %d keys", owner, len(keys))
		}
		o.exits(0, "verify", shown)
		if len(kept) == 0 {
			o.Error("no answer was lost")
		}
		for len(kept) > 0 {
			var unseen client.IssuedKey
			if err := json.Unmarshal(<-kept, &unseen); err != nil || unseen.Secret == "" {
				o.Fatalf("a lost answer was %+v, %v", unseen, err)
			}
			o.exits(1, "verify", unseen.Secret)
		}
	}

	key, err := afterLoss().CreateKey(o.Context(), client.NewKey{Owner: "retried"})
	if err != nil {
		o.Fatal(err)
	}
	expectOneKey("retried", key.Secret)
	rotated, err := afterLoss().RotateKey(o.Context(), key.ID, client.Rotation{Grace: "1h"})
	if err != nil {
		o.Fatal(err)
	}
	expectOneKey("retried", rotated.Secret)
	o.exits(0, "verify", key.Secret)

	// An attempt that turns up late must not end the secret that was shown.
	direct, late := o.client(o.urls), client.NewKey{Owner: "late"}
	shown, err := direct.CreateKey(o.Context(), late, client.WithIdempotencyKey("late", 1))
	if err != nil {
		o.Fatal(err)
	}
	if _, err := direct.CreateKey(o.Context(), late, client.WithIdempotencyKey("late", 0)); err == nil {
		o.Error("the late attempt was accepted")
	}
	o.exits(0, "verify", shown.Secret)

	// With every answer lost, the command says how to finish.
	const create = "keys create --owner stranded --expires 30d "
	_, stderr := o.with("KEYTOLL_URL="+lossy).exits(1, create)
	expectOneKey("stranded", printed[client.IssuedKey](o, create+regexp.MustCompile(`--idempotency-key .*`).FindString(stderr)).Secret)

	if _, ok := errors.AsType[*client.UnknownOutcomeError](afterLoss().ResetUsage(o.Context(), key.ID)); !ok {
		o.Error("a reset with a lost answer did not say so")
	}
	if err := afterLoss().RevokeKey(o.Context(), key.ID); err != nil {
		o.Errorf("a revoke with a lost answer gave %v", err)
	}
	o.says(1, "code revoked", "verify", rotated.Secret)
}

func middlewareAnswersAsTheGatewayCheck(o cliUser) {
	var served atomic.Int32
	verifier := o
	verifier.token = printed[client.IssuedKey](o, "keys create --keyspace operator --scope verify").Secret
	service := httptest.NewServer(verifier.client(o.urls).Middleware(client.Guard{})(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		served.Add(1)
		for _, name := range []string{"X-Key-Keyspace", "X-Key-Owner", "X-Key-Tier", "X-Key-Scopes"} {
			w.Header()[name] = r.Header[name]
		}
	})))
	defer service.Close()

	answers := func(address string) (seen []string) {
		const create = "keys create --owner Zoë --scope read,write --limit credits=1/total --limit monthly=5/month --limit burst=9/1m"
		secret := printed[client.IssuedKey](o, create).Secret
		for _, presented := range []string{secret, secret, "", "kt_unknown"} {
			req, err := http.NewRequestWithContext(o.Context(), http.MethodGet, address, nil)
			if err != nil {
				o.Fatal(err)
			}
			req.Header = http.Header{"X-Api-Key": {presented}, "X-Key-Owner": {"forged"}}
			resp, err := service.Client().Do(req)
			if err != nil {
				o.Fatal(err)
			}
			_, _ = io.Copy(io.Discard, resp.Body)
			_ = resp.Body.Close()
			seen = append(seen, "\n"+resp.Status)
			for _, name := range []string{
				"X-Keytoll-Code", "WWW-Authenticate", "Retry-After", "RateLimit-Policy", "X-RateLimit-Limit", "X-RateLimit-Remaining",
				"X-Key-Keyspace", "X-Key-Owner", "X-Key-Tier", "X-Key-Scopes",
			} {
				seen = append(seen, resp.Header.Values(name)...)
			}
		}
		return seen
	}
	if got, want := answers(service.URL), answers(o.urls[0]+"/v1/forward-auth/default"); !slices.Equal(got, want) || served.Load() != 1 {
		o.Errorf("the middleware served %d and answered %v\nthe gateway check answered %v", served.Load(), got, want)
	}
}
