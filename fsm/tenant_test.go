package fsm

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestWhatAnOwnerStoresIsBounded(t *testing.T) {
	metadata := strings.Repeat("m", 16<<10)
	for format := FirstFormat; format <= Format; format++ {
		l, user := logAt(format), Actor{Name: "user:u", Tenant: hiveTenant}
		create := func(by Actor, k Key) FaultCode {
			k.Metadata = metadata
			return codeOf(l.propose(Command{Actor: by, CreateKey: &CreateKey{Key: k}}))
		}
		change := func(id, to string) FaultCode {
			return codeOf(l.propose(Command{Actor: user, ChangeKey: &ChangeKey{ID: id, Metadata: &to}}))
		}
		expired := hiveKey("expired")
		expired.ExpiresAtMs = noon - 1
		l.create(expired)

		made := 0
		for ; made < 3000 && create(user, hiveKey(fmt.Sprint(made))) == 0; made++ {
			l.propose(Command{Actor: user, RevokeKey: fmt.Sprint(made)})
		}
		if made != 2300 {
			t.Fatalf("at format %d, %d keys of 17,384 bytes fit in 40 MB", format, made)
		}
		stranger := hiveKey("stranger's")
		stranger.Owner = "other"
		got := []FaultCode{
			create(user, hiveKey("more")), change("expired", metadata), change("expired", "{}"),
			create(Actor{Tenant: &Tenant{Keyspaces: hiveTenant.Keyspaces, Owner: "other"}}, stranger),
			create(Actor{}, hiveKey("operator's")), change("operator's", "{}"),
		}
		if want := []FaultCode{FaultConflict, FaultConflict, 0, 0, 0, 0}; !slices.Equal(got, want) {
			t.Errorf("at format %d, the faults are %v, want %v", format, got, want)
		}

		if format == FirstFormat {
			if r := l.do(Command{Actor: user, ChangeKey: &ChangeKey{ID: "expired", Metadata: &metadata}}); r.Fault != nil {
				t.Errorf("a log of the first format no longer replays as it did: %v", r.Fault)
			}
		} else if l.do(Command{PurgeKey: "0"}); create(user, hiveKey("more")) != 0 {
			t.Error("a purge made no room")
		}
	}
}
