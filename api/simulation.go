//go:build simulation

package api

import (
	"net/http"

	"github.com/keytoll/keytoll/cluster"
)

// Handler returns a node's routes without a port, for the simulation. Its webhook posts through a transport.
func Handler(c Config, node *cluster.Node, posts http.RoundTripper) (_ http.Handler, stop func(), err error) {
	s := &Server{config: c}
	if s.receiver, err = c.Webhook.receiver(); err != nil {
		return nil, nil, err
	} else if s.receiver != nil {
		s.receiver.Transport = posts
	}
	handler, err := s.newRoutes(node)
	return handler, s.closeRoutes, err
}
