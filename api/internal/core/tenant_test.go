package core

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

// The bound on what an owner stores is set in fsm, and the bounds of a key here.
func TestAThousandOfTheLargestKeysFitAnOwner(t *testing.T) {
	largest := &client.NewKey{
		Keyspace: "keeper", Owner: "acme", Name: strings.Repeat("n", maxText),
		Metadata: json.RawMessage(`{"m":"` + strings.Repeat("m", maxMetadata-len(`{"m":""}`)) + `"}`),
	}
	for i := range maxScopes {
		largest.Scopes = append(largest.Scopes, fmt.Sprintf("%0*d", maxScope, i))
	}
	for i := range maxIPs {
		largest.AllowedIPs = append(largest.AllowedIPs, fmt.Sprintf("2001:db8::%x", i))
	}
	k, err := parseKey(largest)
	if err != nil {
		t.Fatal(err)
	}

	state, index := fsm.New(), uint64(0)
	apply := func(c fsm.Command) {
		index++
		c.AtMs, c.ID = 1, fsm.CommandID{byte(index), byte(index >> 8)}
		if fault := state.Apply(index, &c).Fault; fault != nil {
			t.Fatalf("command %d: %v", index, fault)
		}
	}
	apply(fsm.Command{RaiseFormat: fsm.Format})
	user := fsm.Actor{Tenant: &fsm.Tenant{Keyspaces: []string{k.Keyspace}, Owner: k.Owner}}
	for i := range 1001 { // one more than may be live, so that the bytes are counted
		k.ID = fmt.Sprint(i)
		k.Hash = fsm.HashSecret(k.ID)
		apply(fsm.Command{Actor: user, CreateKey: &fsm.CreateKey{Key: k}})
		if i == 0 {
			apply(fsm.Command{Actor: user, RevokeKey: k.ID})
		}
	}
}
