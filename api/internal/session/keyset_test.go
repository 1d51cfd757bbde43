package session

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// rotatingProvider publishes one key at a time, and takes a second to answer.
type rotatingProvider struct {
	current atomic.Pointer[publicKey] // nil in an outage
	fetches atomic.Int64
}

func (p *rotatingProvider) fetch(context.Context) ([]publicKey, error) {
	p.fetches.Add(1)
	time.Sleep(time.Second)
	if key := p.current.Load(); key != nil {
		return []publicKey{*key}, nil
	}
	return nil, errors.New("down")
}

// rotate publishes a new key, and returns a token that it signed.
func (p *rotatingProvider) rotate(id string) string {
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	p.current.Store(&publicKey{id: id, algorithms: []string{"EdDSA"}, key: public})
	return sign(jwt.SigningMethodEdDSA, private, map[string]any{"kid": id}, jwt.MapClaims{"exp": time.Now().AddDate(1, 0, 0).Unix()})
}

func withProvider(t *testing.T, test func(t *testing.T, p *rotatingProvider, verify func(token string) error)) {
	synctest.Test(t, func(t *testing.T) {
		p, v := new(rotatingProvider), NewVerifier(&Config{}, quiet)
		v.keys = watchKeys(p.fetch, quiet)
		defer v.Close()
		test(t, p, func(token string) error {
			_, err := v.Verify(t.Context(), token)
			return err
		})
	})
}

func TestARotationIsFollowedAtOnce(t *testing.T) {
	withProvider(t, func(t *testing.T, p *rotatingProvider, verify func(string) error) {
		for _, id := range []string{"first", "second", "second"} {
			token, before := p.rotate(id), p.fetches.Load()
			var wg sync.WaitGroup
			for range 50 {
				wg.Go(func() {
					if err := verify(token); err != nil {
						t.Errorf("the key %s: %v", id, err)
					}
				})
			}
			wg.Wait()
			if fetches := p.fetches.Load() - before; fetches > 1 {
				t.Errorf("50 requests made %d fetches", fetches)
			}
		}
	})
}

func TestAWithdrawnKeyStopsWorkingUnasked(t *testing.T) {
	withProvider(t, func(t *testing.T, p *rotatingProvider, verify func(string) error) {
		old := p.rotate("old")
		if err := verify(old); err != nil {
			t.Fatal(err)
		}
		p.rotate("new")
		time.Sleep(refreshEvery + 2*time.Second)
		if verify(old) == nil {
			t.Error("the withdrawn key still passes")
		}
	})
}

func TestAnOutageKeepsKnownKeys(t *testing.T) {
	withProvider(t, func(t *testing.T, p *rotatingProvider, verify func(string) error) {
		unknown, known := p.rotate("unknown"), p.rotate("known")
		if err := verify(known); err != nil {
			t.Fatal(err)
		}
		p.current.Store(nil)
		time.Sleep(24 * time.Hour)
		if err := verify(known); err != nil {
			t.Errorf("a known key: %v", err)
		}
		if err := verify(unknown); !errors.Is(err, ErrProviderDown) {
			t.Errorf("an unknown key: %v", err)
		}
	})
}

func TestMadeUpKeysCannotFloodTheProvider(t *testing.T) {
	withProvider(t, func(t *testing.T, p *rotatingProvider, verify func(string) error) {
		madeUp := p.rotate("made up")
		p.rotate("real")
		start := time.Now()
		for range 600 {
			if verify(madeUp) == nil {
				t.Fatal("a made-up key passed")
			}
			time.Sleep(100 * time.Millisecond)
		}
		if got, most := p.fetches.Load(), 1+demandBurst+int64(time.Since(start)/retryEvery); got > most {
			t.Errorf("%d fetches, want at most %d", got, most)
		}
	})
}
