package fsm

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/limiter"
)

var hiveTenant = &Tenant{Keyspaces: []string{"hive"}, Owner: "acme"}

func hiveKey(id string, scopes ...string) Key {
	k := newKey(id)
	k.Keyspace, k.Owner, k.Scopes = "hive", hiveTenant.Owner, scopes
	return k
}

func holderOf(secret string) Actor {
	return Actor{Secret: new(HashSecret(secret)), Scope: "api_keys:write", Tenant: hiveTenant}
}

// propose is what a node does with a tenant's command.
func (l *testLog) propose(c Command) Result {
	if fault := l.Vet(&c); fault != nil {
		return refuse(fault)
	}
	return l.do(c)
}

func ranges(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

var fiveCredits = []limiter.Limit{{Name: "credits", Size: 5, Window: limiter.Total}}

func TestWhatAKeyMayDoToAnother(t *testing.T) {
	inDays := func(days int64) int64 { return noon + days*dayMs }
	raise, narrow := &ChangeKey{Scopes: &[]string{"admin"}}, &ChangeKey{Scopes: &[]string{"chat:read"}, Name: new("n")}
	office, desk := ranges("10.0.0.0/8"), ranges("10.1.2.3/32")
	for _, c := range []struct {
		name           string
		caller, target Key
		change         *ChangeKey // nil creates a key
		refusal        string
	}{
		{"raise a lasting key", Key{ExpiresAtMs: inDays(1)}, Key{}, raise, "expires later"},
		{"raise a key and end it in time", Key{ExpiresAtMs: inDays(1)}, Key{}, &ChangeKey{Scopes: raise.Scopes, ExpiresAtMs: new(inDays(1))}, ""},
		{"raise a key that works anywhere", Key{AllowedIPs: office}, Key{}, raise, "addresses"},
		{"raise a key of a wider range", Key{AllowedIPs: desk}, Key{AllowedIPs: office}, raise, "addresses"},
		{"raise a key of a narrower range", Key{AllowedIPs: office}, Key{AllowedIPs: desk}, raise, ""},
		{"prolong a key that works anywhere", Key{AllowedIPs: office}, Key{ExpiresAtMs: inDays(1)}, &ChangeKey{ExpiresAtMs: new(int64(0))}, "addresses"},
		{"revive a key that works anywhere", Key{AllowedIPs: office}, Key{ExpiresAtMs: inDays(-1)}, &ChangeKey{ExpiresAtMs: new(inDays(1))}, "addresses"},
		{"raise a key without limits", Key{Tier: "builder"}, Key{}, raise, "looser limits"},
		{"raise a key of a lower tier", Key{Tier: "builder"}, Key{Tier: "explorer"}, raise, ""},
		{"narrow a freer key", Key{ExpiresAtMs: inDays(1), AllowedIPs: desk, Limits: fiveCredits}, Key{}, narrow, ""},
		{"raise a key with credits of its own", Key{Limits: fiveCredits}, Key{Limits: fiveCredits}, raise, "credits"},
		{"create with credits", Key{Limits: fiveCredits}, Key{}, nil, "credits"},
		{"create with a tier's credits", Key{Tier: "trial"}, Key{}, nil, "credits"},
		{"create with a daily quota", Key{Limits: []limiter.Limit{daily(5)}}, Key{}, nil, ""},
		{"create in a rotation's grace", Key{Former: []FormerSecret{{Hash: HashSecret("old"), UntilMs: inDays(1)}}}, Key{}, nil, "rotated out"},
	} {
		for format := FirstFormat; format <= Format; format++ {
			l := logAt(format)
			l.do(Command{PutTier: &Tier{Name: "trial", Limits: fiveCredits}})
			l.do(Command{PutOwner: &PutOwner{OwnerName{"hive", hiveTenant.Owner}, OwnerSettings{Limits: fiveCredits}}}) // shared, so no bar
			add := func(k, bounds Key) {
				k.ExpiresAtMs, k.AllowedIPs, k.Tier, k.Limits, k.Former = bounds.ExpiresAtMs, bounds.AllowedIPs, bounds.Tier, bounds.Limits, bounds.Former
				l.create(k)
			}
			add(hiveKey("caller", "admin"), c.caller)
			add(hiveKey("target", "chat"), c.target)

			command := Command{Actor: holderOf("caller"), CreateKey: &CreateKey{Key: hiveKey("new")}}
			if c.caller.Former != nil {
				command.Actor = holderOf("old")
			}
			if c.change != nil {
				command.CreateKey, command.ChangeKey = nil, new(*c.change)
				command.ChangeKey.ID = "target"
			}
			fault := l.propose(command).Fault
			if (fault == nil) != (c.refusal == "") || fault != nil && (fault.Code != FaultForbidden || !strings.Contains(fault.Detail, c.refusal)) {
				t.Errorf("%s, at format %d: got %v, want %q", c.name, format, fault, c.refusal)
			}
			if format == FirstFormat && fault != nil && l.do(command).Fault != nil {
				t.Errorf("%s: a log of the first format no longer replays as it did", c.name)
			}
		}
	}
}

// use is one request that a secret might make. The property knows keys only by
// the uses that pass, so it shares no reasoning with the rule.
type use struct {
	scope string // empty at a gate that asks for none
	day   int64
	from  netip.Addr
}

func (l *testLog) passes(secret string, u use) bool {
	hash := HashSecret(secret)
	k := l.KeyByHash(&hash)
	_, missing := l.Policy().Keyspace("hive").Missing(k.Scopes, strings.Fields(u.scope))
	return !missing && k.Allows(u.from) && k.StatusOf(&hash, noon+u.day*dayMs) == Active
}

// reach is all that a secret can do.
type reach struct {
	uses       map[use]bool
	perDay     int64
	hasCredits bool
}

var probedAddresses = []netip.Addr{{}, netip.MustParseAddr("10.1.0.1"), netip.MustParseAddr("10.2.0.1"), netip.MustParseAddr("2001:db8::1")}

func (l *testLog) reachOf(secret string) reach {
	r := reach{uses: map[use]bool{}, perDay: math.MaxInt64}
	for _, scope := range []string{"", "admin", "api_keys:write", "chat:read", "chat:write", "billing"} {
		for day := range int64(4) {
			for _, from := range probedAddresses {
				if u := (use{scope, day, from}); l.passes(secret, u) {
					r.uses[u] = true
				}
			}
		}
	}
	rules, _ := l.Policy().Rules(nil, l.KeyByHash(new(HashSecret(secret))), noon)
	for _, rule := range rules {
		r.perDay, r.hasCredits = min(r.perDay, rule.Size), r.hasCredits || rule.Window == limiter.Total
	}
	return r
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// delegateAtRandom lets an organization's keys make random calls, and stops at
// the first use that neither the caller nor that key had before. Since that is
// asked of each call, it holds for any sequence of them.
func delegateAtRandom(l *testLog, seed uint64, send func(Command) Result) (gains int, _ error) {
	random := rand.New(rand.NewPCG(seed, 0))
	scopes := func() []string {
		return oneOf(random, nil, []string{"admin"}, []string{"admin"}, []string{"api_keys", "chat"}, []string{"chat:read"}, []string{"billing"})
	}
	expiry := func() int64 { return oneOf(random, 0, 0, noon+dayMs, noon+2*dayMs, noon+3*dayMs) }

	var ids, secrets []string
	for i := range 5 {
		k := hiveKey(fmt.Sprint("k", i), scopes()...)
		k.ExpiresAtMs = oneOf(random, expiry(), expiry(), expiry(), noon-1)
		k.AllowedIPs = oneOf(random, nil, nil, ranges("10.0.0.0/8"), ranges("10.1.0.0/16"), ranges("10.1.0.0/16", "2001:db8::/32"))
		k.Tier = oneOf(random, "", "", "", "builder")
		k.Limits = oneOf(random, nil, nil, nil, nil, []limiter.Limit{daily(50)}, fiveCredits)
		l.create(k)
		ids, secrets = append(ids, k.ID), append(secrets, k.ID)
	}
	l.do(Command{RotateKey: &RotateKey{ID: "k0", Hash: HashSecret("rotated"), GraceMs: dayMs}})
	secrets = append(secrets, "rotated")
	known := map[string]reach{}
	for _, secret := range secrets {
		known[secret] = l.reachOf(secret)
	}

	for step := range 40 {
		caller := oneOf(random, secrets...)
		c := Command{Actor: holderOf(caller)}
		switch kind := random.IntN(12); {
		case kind == 0:
			c.RevokeKey = oneOf(random, ids...)
		case kind < 4:
			c.CreateKey = &CreateKey{Key: hiveKey(fmt.Sprint("made", step), scopes()...)}
			c.CreateKey.Key.ExpiresAtMs = expiry()
		default:
			c.ChangeKey = &ChangeKey{ID: oneOf(random, ids...), Scopes: oneOf(random, nil, new(append([]string{}, scopes()...))), ExpiresAtMs: oneOf(random, nil, new(expiry()))}
		}
		r := send(c)
		if r.Fault != nil {
			continue
		}
		if !slices.Contains(ids, r.Key.ID) {
			ids, secrets = append(ids, r.Key.ID), append(secrets, r.Key.ID)
		}
		giver := known[caller]
		for _, secret := range secrets {
			now, gained := l.reachOf(secret), false
			for u := range now.uses {
				if known[secret].uses[u] {
					continue
				}
				if gained = true; !giver.uses[u] || giver.hasCredits || now.perDay > giver.perDay {
					return gains, fmt.Errorf("seed %d, step %d: %s gave %s the use %+v, %d times a day", seed, step, caller, secret, u, now.perDay)
				}
			}
			if known[secret] = now; gained {
				gains++
			}
		}
	}
	return gains, nil
}

const delegationSeeds = 100

func TestAKeyGainsNothingThroughAnother(t *testing.T) {
	for format := FirstFormat; format <= Format; format++ {
		allGains := 0
		for seed := range uint64(delegationSeeds) {
			l := logAt(format)
			gains, err := delegateAtRandom(l, seed, l.propose)
			if err != nil {
				t.Fatalf("at format %d, %v", format, err)
			}
			allGains += gains
		}
		t.Logf("at format %d, %d calls gave a key something new", format, allGains)
		if allGains < delegationSeeds {
			t.Error("that is too few to show anything")
		}
	}
}

// The first format applies commands without the rule, so leaving Vet out takes it away.
func TestThePropertyFailsWithoutTheRule(t *testing.T) {
	failures := 0
	for seed := range uint64(delegationSeeds) {
		l := logAt(FirstFormat)
		if _, err := delegateAtRandom(l, seed, l.do); err != nil {
			failures++
		}
	}
	t.Logf("%d of %d seeds fail", failures, delegationSeeds)
	if failures < delegationSeeds/4 {
		t.Error("the property is too weak")
	}
}
