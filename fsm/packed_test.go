package fsm

import (
	"bytes"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/fsm/internal/format"
	"github.com/keytoll/keytoll/limiter"
)

func TestPackingKeepsEveryField(t *testing.T) {
	full := Key{
		ID: "id", Hash: Hash{1}, Keyspace: "space", Prefix: "kt_", Name: strings.Repeat("näme", 40), Owner: "org", Tier: "tier",
		Limits: []limiter.Limit{{Name: "daily", Size: 5, Window: limiter.Day}}, Scopes: []string{"read"}, Metadata: `{"a":1}`,
		AllowedIPs: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, Former: []FormerSecret{{Hash: Hash{2}, UntilMs: 3}},
		CreatedBy: "root", CreatedByName: "ops", CreatedAtMs: -4, ExpiresAtMs: 5, RevokedAtMs: 6, Generation: 7, Epoch: 8, Life: 9, Disabled: true,
	}
	s, loaded := new(records), new(Key)
	for field, value := range reflect.ValueOf(full).Fields() {
		if !field.IsExported() {
			continue
		}
		if value.IsZero() {
			t.Errorf("give %s a value here, and a place in packedKey", field.Name)
		}
		only, without := Key{}, full
		reflect.ValueOf(&only).Elem().FieldByIndex(field.Index).Set(value)
		reflect.ValueOf(&without).Elem().FieldByIndex(field.Index).SetZero()
		for _, k := range []Key{full, only, without} {
			want := must(format.Marshal(&k))
			s.insertAt(s.slots.End(), &k)
			if got := must(format.Marshal(s.load(k.serial, loaded))); !bytes.Equal(got, want) {
				t.Errorf("%s: got %+v, want %+v", field.Name, loaded, k)
			}
		}
	}
}

// There are more keys than the cache has places, so some must collide.
func TestKeysShareTermsOnlyWhenTheyAreEqual(t *testing.T) {
	for name, set := range map[string]func(*Key, int){
		"keyspace":      func(k *Key, i int) { k.Keyspace = fmt.Sprint(i) },
		"tier":          func(k *Key, i int) { k.Tier = fmt.Sprint(i) },
		"createdBy":     func(k *Key, i int) { k.CreatedBy = fmt.Sprint(i) },
		"createdByName": func(k *Key, i int) { k.CreatedByName = fmt.Sprint(i) },
		"limits":        func(k *Key, i int) { k.Limits = []limiter.Limit{{Size: int64(i)}} },
		"scopes":        func(k *Key, i int) { k.Scopes = []string{fmt.Sprint(i)} },
		"allowedIps": func(k *Key, i int) {
			k.AllowedIPs = []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), 32)}
		},
	} {
		s, seen := new(records), map[*terms]bool{}
		for i := range len(s.terms) + 1 {
			var k, twin Key
			set(&k, i)
			set(&twin, i)
			shared := s.shareTerms(&k)
			if seen[shared] || s.shareTerms(&twin) != shared {
				t.Fatalf("%s: key %d has another's terms, or its twin has not its own", name, i)
			}
			seen[shared] = true
		}
	}
}
