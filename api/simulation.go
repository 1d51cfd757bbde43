//go:build simulation

package api

import (
	"net/http"

	"github.com/keytoll/keytoll/cluster"
)

// Handler returns a node's routes without a port, for the simulation.
func Handler(c Config, node *cluster.Node) (http.Handler, error) {
	return (&Server{config: c}).newRoutes(node)
}
