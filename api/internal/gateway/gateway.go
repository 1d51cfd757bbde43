// Package gateway serves the routes that decide. They are plain handlers,
// because they run on every request that a business serves.
package gateway

import (
	"context"
	"net/http"
	"time"

	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/decisionlog"
	"github.com/keytoll/keytoll/api/internal/domains"
	"github.com/keytoll/keytoll/api/internal/metrics"
	"github.com/keytoll/keytoll/api/internal/web"
)

// Gateway answers gateways and services.
type Gateway struct {
	Core    *core.Core
	Domains *domains.Service
	Proxies web.Proxies
	Metrics *metrics.Metrics
	Log     *decisionlog.Log // nil if there is none
}

// decide is core.Decide, counted and logged. Release the decision when the answer is written.
func (g *Gateway) decide(ctx context.Context, action string, request http.Header, q *core.Question) (d *core.Decision, p *web.Problem) {
	began := time.Now()
	d = core.SpareDecision()
	if err := g.Core.Decide(ctx, q, d); err != nil {
		p = web.ProblemOf(err)
		g.Metrics.Decided(p.Code, false, time.Since(began))
	} else {
		g.Metrics.Decided(d.Code, d.Stale, time.Since(began))
	}
	if g.Log != nil {
		line := decisionlog.Line{Time: began, Action: action, TraceID: decisionlog.TraceID(request)}
		if d.Describe(q, &line); p != nil {
			line.Code = p.Code
		}
		g.Log.Write(&line)
	}
	return d, p
}
