package lab

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/faults/internal/history"
	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// billedLimits are the daily limits of the billed keys: one through the log, and one from allowances.
var billedLimits = [...]int64{30, 400}

var zones = []string{"UTC", "Europe/Paris", "Asia/Kathmandu", "America/St_Johns"}

// billing is two customers, whose cycles change and whose keys go from one to the other.
type billing struct {
	customers [2]string
	keys      [len(billedLimits)]*Subject // guarded by Traffic.mu
	ops       []history.Op                // guarded by recorder.mu
}

func customerPath(name string) string { return "/v1/keyspaces/default/owners/" + name }

func (tr *Traffic) furnishCustomers(n *Node) error {
	for i, limit := range billedLimits {
		tr.billing.customers[i] = fmt.Sprint(tr.prefix, "-customer", i)
		if tr.billing.keys[i] = tr.createBilled(n, terms{daily: true}.limits(limit), i); tr.billing.keys[i] == nil {
			return fmt.Errorf("cannot create a key for %s", tr.billing.customers[i])
		}
	}
	return nil
}

func (tr *Traffic) createBilled(n *Node, limits string, customer int) *Subject {
	var k client.IssuedKey
	body := fmt.Sprintf(`{%s, "owner": %q}`, limits, tr.billing.customers[customer])
	if call(tr.recorder, n, history.Op{}, http.MethodPost, "/v1/keys", body, &k).Outcome != history.OK {
		return nil
	}
	return &Subject{name: k.ID, path: "/v1/keys/" + k.ID, secret: k.Secret}
}

func (tr *Traffic) decideBilled(n *Node, key *Subject, cost int64) {
	o, _ := tr.ask(n, key, cost)
	tr.recorder.mu.Lock()
	defer tr.recorder.mu.Unlock()
	tr.billing.ops = append(tr.billing.ops, o)
}

// bill mostly asks for a decision. Whether a write applies makes no difference to the checks.
func (tr *Traffic) bill(n *Node) {
	tr.mu.Lock()
	b, r := &tr.billing, tr.random
	seat, customer, draw := r.IntN(len(b.keys)), r.IntN(len(b.customers)), r.IntN(200)
	key, cost := b.keys[seat], 1+r.Int64N(1+billedLimits[seat]/100)
	// Some anchor is always about to pass.
	cycle := client.Cycle{Timezone: oneOf(r, zones...), Anchor: client.At(tr.lab.Now().Add(time.Duration(r.IntN(25)) * time.Second).Truncate(time.Second))}
	tr.mu.Unlock()

	switch {
	case draw < 1:
		body, _ := json.Marshal(client.Owner{Cycle: &cycle, Tier: new("partner")})
		_, _, _ = n.Send(http.MethodPut, customerPath(b.customers[customer]), string(body))
	case draw < 2 && customer == 0:
		_, _, _ = n.Send(http.MethodDelete, customerPath(b.customers[seat]), "")
	case draw < 5:
		_, _, _ = n.Send(http.MethodPatch, key.path, fmt.Sprintf(`{"owner": %q}`, b.customers[customer]))
	case draw < 7:
		if next := tr.createBilled(n, terms{daily: true}.limits(billedLimits[seat]), customer); next != nil {
			tr.mu.Lock()
			b.keys[seat] = next
			tr.mu.Unlock()
			purge(n, key)
		}
	default:
		tr.decideBilled(n, key, cost)
	}
}

func purge(n *Node, key *Subject) {
	_, _, _ = n.Send(http.MethodDelete, key.path, "")
	_, _, _ = n.Send(http.MethodPost, key.path+"/purge", "")
}

// haunt makes a key like a seat's, and purges it while the nodes hold its
// allowance. The seat's next key is then likely to get its serial number.
func (tr *Traffic) haunt(n *Node, s *seat) {
	ghost := tr.createBilled(n, terms{}.limits(s.limit), 0)
	if ghost == nil {
		return
	}
	var wg sync.WaitGroup
	for _, at := range tr.lab.Nodes {
		wg.Go(func() {
			for range 3 {
				tr.decideBilled(at, ghost, 1)
				time.Sleep(5 * time.Millisecond)
			}
		})
	}
	wg.Wait()
	purge(n, ghost)
}

// readStatements also holds each owner's, from any round, to those that were final the last time.
func (l *Lab) readStatements(tr *Traffic, h *history.History) (found []history.Violation) {
	all := map[string][]history.Statement{}
	testbed.Eventually(l.t, func() error {
		var page client.Page[client.Statement]
		status, text, err := l.Nodes[0].Send(http.MethodGet, "/v1/statements?limit=1000", "")
		if json.Unmarshal(text, &page) != nil || status != http.StatusOK || page.NextCursor != nil {
			return fmt.Errorf("reading the statements: %s", describe(status, text, err))
		}
		for _, st := range slices.Backward(page.Data) {
			if st.Owner != nil {
				bill := history.Bill{Admitted: st.Admitted, Refused: st.Refused, Used: st.Used["requests"]}
				all[*st.Owner] = append(all[*st.Owner], history.Statement{Start: st.Start.Time, End: st.End.Time, Final: st.Final, Bill: bill})
			}
		}
		return nil
	})
	for owner, earlier := range l.statements {
		found = append(found, history.CheckFinal(earlier, all[owner])...)
	}
	l.statements, h.Statements = all, map[string][]history.Statement{}
	for _, owner := range tr.billing.customers {
		h.Statements[owner] = all[owner]
	}
	return found
}
