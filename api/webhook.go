package api

import (
	"errors"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/webhook"
	"github.com/keytoll/keytoll/cluster"
)

// Webhook says where the cluster's events are posted. The zero value posts none.
type Webhook struct {
	URL string
	// Secret is one whsec_ secret, or several with spaces between them, each of which signs.
	Secret string
	// Events are types, or patterns such as key.*. None means all.
	Events []string
}

// receiver returns nil without a URL.
func (w *Webhook) receiver() (*webhook.Receiver, error) {
	switch {
	case w.URL != "":
		return webhook.NewReceiver(w.URL, w.Secret, w.Events)
	case len(w.Events) > 0:
		return nil, errors.New("--webhook-events needs --webhook-url")
	}
	return nil, nil
}

// startWebhook returns what tells its health, which is nil if there is none.
func (s *Server) startWebhook(node *cluster.Node) func() *client.Webhook {
	if s.receiver == nil {
		return func() *client.Webhook { return nil }
	}
	poster := &webhook.Poster{Node: node, To: s.receiver, Log: s.config.Log}
	s.closers = append(s.closers, poster.Start())
	return poster.Health
}
