package lab

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/scripts/faults/internal/history"
)

const tokens = "tokens"

// budgetRoles keep within their estimates, overrun them, and spend from allowances without holds.
var budgetRoles = [...]history.Budget{
	{Limit: 600, AtATime: 6, AlertAt: []int{30, 80}},
	{Limit: 1500, AtATime: 100, AlertAt: []int{50, 100}, Overruns: true},
	{Limit: 3000, AtATime: 100, AlertAt: []int{10, 50, 100}},
}

const plainRole = 2

// budget is a key in one of budgetRoles. Traffic.mu guards it.
type budget struct {
	history.Budget
	id, secret string
	refusals   int
	jobs       []*job
}

// job belongs to one goroutine at a time.
type job struct {
	history.Job
	budget    *budget
	requestID string // without one, it is never repeated, and its hold cancels on expiry
	holds     []string
	inDoubt   bool // whether it was admitted
}

// costs is the traffic whose amounts are known afterwards.
type costs struct {
	seats [len(budgetRoles)]*budget
	all   []*budget
}

func (tr *Traffic) furnishBudgets(n *Node) error {
	if status, text, err := n.Send(http.MethodPut, "/v1/units/"+tokens, "{}"); status != http.StatusOK {
		return fmt.Errorf("cannot declare a unit: %s", describe(status, text, err))
	}
	for seat := range budgetRoles {
		if !tr.fillBudget(n, seat) {
			return fmt.Errorf("cannot create a key on %s", n.Name)
		}
	}
	return nil
}

func (tr *Traffic) fillBudget(n *Node, seat int) bool {
	b := &budget{Budget: budgetRoles[seat]}
	b.Name = tr.newName("budget")
	limits := []client.Limit{{Name: tokens, Limit: b.Limit, Window: "total", Unit: tokens, AlertAt: client.AlertAt(b.AlertAt...)}}
	if seat != plainRole {
		limits = append(limits, client.Limit{Name: "running", Limit: b.AtATime, Window: "concurrent"})
	}
	var k client.IssuedKey
	if post(tr, n, "/v1/keys", client.NewKey{Owner: b.Name, Limits: limits}, &k).Outcome != history.OK {
		return false
	}
	tr.mu.Lock()
	defer tr.mu.Unlock()
	b.id, b.secret = k.ID, k.Secret
	tr.costs.seats[seat], tr.costs.all = b, append(tr.costs.all, b)
	return true
}

func post[In, Out any](tr *Traffic, n *Node, path string, in In, out *Out) history.Op {
	body, _ := json.Marshal(in)
	o := call(tr.recorder, n, history.Op{Subject: path}, http.MethodPost, path, string(body), out)
	if o.Outcome == history.Unexpected {
		tr.add(o)
	}
	return o
}

// work does one job. It repeats some calls on another node even though they were answered.
func (tr *Traffic) work(n *Node) {
	requestID := tr.newName("request")
	tr.mu.Lock()
	r := tr.random
	seat, other, repeats, takes := r.IntN(len(budgetRoles)), oneOf(r, tr.lab.Nodes...), r.IntN(3) == 0, time.Duration(r.Int64N(int64(tr.lab.Lease/2)))
	b := tr.costs.seats[seat]
	j := &job{budget: b, requestID: requestID, Job: history.Job{
		Ending:   oneOf(r, history.Closed, history.Closed, history.Closed, history.Closed, history.Cancelled, history.Abandoned),
		Estimate: 10 + r.Int64N(30), Hold: oneOf(r, time.Second, tr.lab.Lease, 2*tr.lab.Lease), CancelOnExpiry: r.IntN(2) == 0,
	}}
	j.Actual = r.Int64N(j.Estimate + 1)
	if b.Overruns {
		j.Actual, j.Ending = 3*j.Actual, oneOf(r, j.Ending, j.Ending, j.Ending, history.Charged)
	}
	if j.CancelOnExpiry && j.Ending != history.Charged && r.IntN(2) == 0 {
		j.requestID = ""
	}
	if seat != plainRole {
		b.jobs = append(b.jobs, j)
	}
	isSpent := b.refusals >= spentAfter/2
	if isSpent {
		b.refusals = 0
	}
	if tr.mu.Unlock(); isSpent {
		tr.fillBudget(n, seat)
	}

	if seat == plainRole {
		tr.spendPlain(n, b, j.Estimate)
		return
	}
	if tr.take(n, j); j.requestID != "" && (j.inDoubt || repeats) {
		tr.take(other, j)
	}
	if len(j.holds) > 0 && j.Ending != history.Abandoned {
		time.Sleep(takes)
		if tr.end(other, j); j.Ended == 0 || repeats {
			tr.end(n, j)
		}
	}
}

func (tr *Traffic) spendPlain(n *Node, b *budget, amount int64) {
	var d client.Decision
	o := post(tr, n, "/v1/verify", client.VerifyRequest{Key: b.secret, Units: map[string]int64{tokens: amount}}, &d)
	tr.mu.Lock()
	defer tr.mu.Unlock()
	switch {
	case o.Outcome == history.OK && d.Valid:
		b.Spent += amount
	case o.Outcome == history.OK:
		b.refusals++
	case o.Outcome != history.NotSent:
		b.InDoubt += amount
	}
}

// take asks for a job's hold, or charges it. It reports whether there was an answer.
func (tr *Traffic) take(n *Node, j *job) bool {
	var d client.Decision
	var o history.Op
	if j.Ending == history.Charged {
		o = post(tr, n, "/v1/keys/"+j.budget.id+"/charge", client.Charge{Units: map[string]int64{tokens: j.Actual}, RequestID: j.requestID}, &d)
		d.Valid = true
	} else {
		request := client.VerifyRequest{Key: j.budget.secret, Units: map[string]int64{tokens: j.Estimate}, Hold: j.Hold.String(), RequestID: j.requestID}
		if j.CancelOnExpiry {
			request.OnExpiry = client.CancelOnExpiry
		}
		o = post(tr, n, "/v1/verify", request, &d)
	}
	if j.Asked == 0 {
		j.Asked = o.Start
	}
	switch {
	case o.Outcome != history.OK:
		j.inDoubt = j.inDoubt || o.Outcome == history.Unknown && j.requestID != "" && j.Admitted == 0
	case d.Valid:
		j.admit(&d, o.End)
	case j.Admitted != 0:
		j.Contradicted = true
	case d.Code == client.CodeQuotaExceeded:
		tr.mu.Lock()
		defer tr.mu.Unlock()
		j.budget.refusals++
	}
	return o.Outcome == history.OK
}

func (j *job) admit(d *client.Decision, at time.Duration) {
	if j.inDoubt = false; j.Admitted == 0 {
		j.Admitted = at
	}
	if !d.Repeat {
		j.Firsts++
	}
	if d.Hold != nil && !slices.Contains(j.holds, d.Hold.ID) {
		j.holds, j.Holds = append(j.holds, d.Hold.ID), j.Holds+1
	}
}

// end closes or cancels a job's hold. An abandoned one is only asked about once it must have expired.
func (tr *Traffic) end(n *Node, j *job) {
	verb, amounts := "/close", client.Amounts{Units: map[string]int64{tokens: j.Actual}}
	if j.Ending == history.Cancelled {
		verb, amounts = "/cancel", client.Amounts{}
	}
	o := post(tr, n, "/v1/holds/"+j.holds[0]+verb, amounts, new(client.Balance))
	if j.Began == 0 {
		j.Began = o.Start
	}
	expired := o.Outcome == history.Revoked // a conflict
	switch {
	case o.Outcome != history.OK && !expired:
	case j.Ended == 0:
		j.Ended, j.Expired = o.End, expired
	case expired != j.Expired:
		j.Contradicted = true
	}
}
