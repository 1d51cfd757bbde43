package gateway

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/decisionlog"
	"github.com/keytoll/keytoll/api/internal/web"
)

const maxQuestion = 64 << 10

// readQuestion authorizes the caller, and only then reads its body.
func readQuestion[T any](g *Gateway, w http.ResponseWriter, r *http.Request, need core.Need, into *T) (core.Operator, error) {
	by, err := g.Core.Operator(r.Context(), web.Bearer(r), need, g.Proxies.Client(r))
	if err != nil {
		return by, err
	}
	return by, web.ReadJSON(w, r, maxQuestion, into)
}

func (g *Gateway) verify(w http.ResponseWriter, r *http.Request) {
	var request client.VerifyRequest
	var q core.Question
	by, err := readQuestion(g, w, r, core.Verify, &request)
	if err == nil {
		q, err = core.NewQuestion(&request)
	}
	if err == nil {
		err = g.Core.CheckQuestion(r.Context(), &by, &q)
	}
	if err != nil {
		web.WriteError(w, r, err)
		return
	}
	d, problem := g.decide(r.Context(), decisionlog.Verify, r.Header, &q)
	defer d.Release()
	if problem != nil && problem.Code == client.ProblemUnknownGate { // here a 403 is about the caller's own credential
		problem = web.NewProblem(http.StatusNotFound, client.ProblemNotFound, "gate: "+problem.Detail)
	}
	if problem != nil {
		web.WriteError(w, r, problem)
		return
	}
	writeDecision(w, d.Answer())
}

func (g *Gateway) limit(w http.ResponseWriter, r *http.Request) {
	var request client.LimitRequest
	var result *client.LimitResult
	_, err := readQuestion(g, w, r, core.Verify.OfCluster(), &request)
	if err == nil {
		result, err = g.Core.Limit(r.Context(), &request)
	}
	if err != nil {
		web.WriteError(w, r, err)
		return
	}
	writeAnswer(w, http.StatusOK, result.Stale, result)
}

func (g *Gateway) closeHold(w http.ResponseWriter, r *http.Request) {
	serveLogged(g, w, r, decisionlog.Close, g.Core.CloseHold)
}

func (g *Gateway) extendHold(w http.ResponseWriter, r *http.Request) {
	serveOrder(g, w, r, g.Core.ExtendHold)
}

func (g *Gateway) cancelHold(w http.ResponseWriter, r *http.Request) {
	serveLogged(g, w, r, decisionlog.Cancel, func(ctx context.Context, id string, _ *struct{}, line *decisionlog.Line) (*client.Balance, error) {
		return g.Core.CancelHold(ctx, id, line)
	})
}

func (g *Gateway) charge(w http.ResponseWriter, r *http.Request) {
	serveLogged(g, w, r, decisionlog.Charge, g.Core.Charge)
}

// serveLogged is serveOrder with a line in the decision log.
func serveLogged[T any](g *Gateway, w http.ResponseWriter, r *http.Request, action string, do func(context.Context, string, *T, *decisionlog.Line) (*client.Balance, error)) {
	serveOrder(g, w, r, func(ctx context.Context, id string, request *T) (*client.Balance, error) {
		if g.Log == nil {
			return do(ctx, id, request, nil)
		}
		line := &decisionlog.Line{Time: time.Now(), Action: action, Code: decisionlog.CodeOK, TraceID: decisionlog.TraceID(r.Header)}
		balance, err := do(ctx, id, request, line)
		if err != nil {
			line.Code = web.ProblemOf(err).Code
		}
		g.Log.Write(line)
		return balance, err
	})
}

func serveOrder[T, Answer any](g *Gateway, w http.ResponseWriter, r *http.Request, do func(context.Context, string, *T) (*Answer, error)) {
	var request T
	var answer *Answer
	by, err := readQuestion(g, w, r, core.Verify, &request)
	if err == nil {
		err = g.Core.CheckOrder(r.Context(), &by, strings.HasPrefix(r.URL.Path, holdsPath), chi.URLParam(r, "id"))
	}
	if err == nil {
		answer, err = do(r.Context(), chi.URLParam(r, "id"), &request)
	}
	if err != nil {
		web.WriteError(w, r, err)
		return
	}
	web.WriteJSON(w, http.StatusOK, answer)
}

func writeAnswer[T any](w http.ResponseWriter, status int, stale bool, answer T) {
	if stale {
		w.Header().Set("X-Keytoll-Stale", "true")
	}
	web.WriteJSON(w, status, answer)
}
