package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/keytoll/keytoll/api/client"
)

var (
	webhookWaiting = prometheus.NewDesc("keytoll_webhook_waiting", "Events that the receiver has not accepted yet.", nil, nil)
	webhookOldest  = prometheus.NewDesc("keytoll_webhook_oldest_seconds", "How long the oldest of those has waited.", nil, nil)
	webhookGivenUp = prometheus.NewDesc("keytoll_webhook_given_up_total", "Events that were never accepted, in the whole cluster.", nil, nil)
)

// WatchWebhook adds the webhook's metrics, for as long as health returns any.
func (m *Metrics) WatchWebhook(health func() *client.Webhook) {
	m.registry.MustRegister(webhookCollector(health))
}

type webhookCollector func() *client.Webhook

func (webhookCollector) Describe(to chan<- *prometheus.Desc) {
	to <- webhookWaiting
	to <- webhookOldest
	to <- webhookGivenUp
}

func (health webhookCollector) Collect(to chan<- prometheus.Metric) {
	w := health()
	if w == nil {
		return
	}
	var oldest time.Duration
	if w.OldestAt != nil {
		oldest = max(time.Since(w.OldestAt.Time), 0)
	}
	to <- prometheus.MustNewConstMetric(webhookWaiting, prometheus.GaugeValue, float64(w.Waiting))
	to <- prometheus.MustNewConstMetric(webhookOldest, prometheus.GaugeValue, oldest.Seconds())
	to <- prometheus.MustNewConstMetric(webhookGivenUp, prometheus.CounterValue, float64(w.GivenUp))
}
